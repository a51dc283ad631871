"""Slips."""


def check_incident(rigs, recorded):
    return True


def check_floor(rigs, data):
    return True


def likely_slip(rigs, data):
    return "x"
