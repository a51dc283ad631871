"""Input files of Abaqus and CalculiX, flat or as parts placed in an assembly.

meshio 5.3 fails `test_abaqus_sets_and_surfaces`: it refuses the acoustic element AC2D3 and a set
named in another case, and drops surfaces. With the first two taken out of the sample, it ignores
the second instance of `test_abaqus_instances_are_placed_and_joined`.
"""
