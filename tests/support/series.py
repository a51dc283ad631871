"""Solutions that share no code with helmfx: Bessel series, and fundamental solutions."""

import numpy as np
from scipy import special


def _to_real_patterns(modes):
    """Column j holds the coefficients of e^{inθ}, n = −modes … modes, of Fourier pattern j."""
    basis = np.zeros((2 * modes + 1, 2 * modes + 1), dtype=complex)
    basis[modes, 0] = 1 / np.sqrt(2 * np.pi)
    for n in range(1, modes + 1):
        basis[[modes + n, modes - n], 2 * n - 1] = np.array([1, -1]) / (2j * np.sqrt(np.pi))
        basis[[modes + n, modes - n], 2 * n] = 1 / (2 * np.sqrt(np.pi))
    return basis


def disk_in_disk(k, q0, center, radius, q, modes, outer=1.0, terms=12, images=60):
    """V for one disk inside a disk about the origin, by Graf's addition theorem."""
    kappa, inner = k * np.sqrt(q0), k * np.sqrt(q)
    m, n = np.arange(-terms, terms + 1), np.arange(-images, images + 1)
    x, y = kappa * radius, inner * radius
    reflection = -(
        kappa * special.jvp(m, x) * special.jv(m, y) - inner * special.jv(m, x) * special.jvp(m, y)
    ) / (
        kappa * special.yvp(m, x) * special.jv(m, y) - inner * special.yv(m, x) * special.jvp(m, y)
    )
    shift = n[None, :] - m[:, None]
    offset = complex(*center)
    to_disk = special.jv(shift, kappa * abs(offset)) * np.exp(1j * shift * np.angle(offset))
    slopes = special.jvp(n, kappa * outer)
    # The wall turns each outgoing Y_n into a regular J_n, so that the normal derivative vanishes.
    wall = -(to_disk * special.yvp(n, kappa * outer)) @ (to_disk / slopes).conj().T
    kept = np.abs(n) <= modes
    incident = to_disk[:, kept] / (kappa * slopes[kept]) @ _to_real_patterns(modes) / np.sqrt(outer)
    scale = np.sqrt(reflection.astype(complex))
    system = np.eye(len(m)) - scale[:, None] * wall * scale
    outgoing = scale[:, None] * np.linalg.solve(system, scale[:, None] * incident)
    return (-4 * incident.conj().T @ outgoing).real


def empty_disk(k, q0, modes, outer=1.0):
    """F(q0) of a disk."""
    kappa, n = k * np.sqrt(q0), (np.arange(2 * modes + 1) + 1) // 2
    return np.diag(special.jv(n, kappa * outer) / (kappa * special.jvp(n, kappa * outer)))


def graded_disk(k, index, radius, modes):
    """V for a centred scatterer whose `index` depends on r, from the radial equation."""
    from scipy.integrate import solve_ivp

    diagonal = []
    for n in (np.arange(2 * modes + 1) + 1) // 2:

        def slope(r, w, n=n):  # u = r^n w
            q = index(r) if r < radius else 1.0
            return [w[1], -(2 * n + 1) / r * w[1] - k**2 * q * w[0]]

        state = [1.0, 0.0]
        for span in ((1e-7, radius * (1 - 1e-14)), (radius, 1.0)):
            state = solve_ivp(slope, span, state, method="DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
        diagonal.append(state[0] / (n * state[0] + state[1]))
    return np.diag(diagonal) - empty_disk(k, 1.0, modes)


def curve_in_disk(k, curve, q, modes, sources=140, depth=0.22):
    """V for the analytic closed curve z = curve(t) in the unit disk, with q0 = 1.

    Fundamental solutions sit on the curve's continuation to t ± i·depth.
    """
    t = 2 * np.pi * np.arange(3 * sources) / (3 * sources)
    points = curve(t)
    tangents = np.fft.ifft(1j * np.fft.fftfreq(len(t), 1 / len(t)) * np.fft.fft(points))
    normals = -1j * tangents / np.abs(tangents)
    within, beyond = curve(t[::3] + 1j * depth), curve(t[::3] - 1j * depth)
    rim = np.exp(1j * t)

    def poles(kappa, at, along, centers):
        gaps = at[:, None] - centers
        cosines = (gaps * along.conj()[:, None]).real / np.abs(gaps)
        return special.y0(kappa * np.abs(gaps)), -kappa * special.y1(kappa * np.abs(gaps)) * cosines

    def regular(at, along, n):
        """The empty disk's fields for the Neumann data e^{inθ}, and their derivatives."""

        def wave(order):
            return special.jv(order, k * np.abs(at)[:, None]) * np.exp(
                1j * order * np.angle(at)[:, None]
            )

        slope = k / 2 * (wave(n - 1) * along[:, None] - wave(n + 1) * along.conj()[:, None])
        return wave(n) / (k * special.jvp(n, k)), slope / (k * special.jvp(n, k))

    images = np.arange(-50, 51)
    analysis = np.exp(-1j * images[:, None] * t) / len(t)
    rim_values, rim_slopes = poles(k, rim, rim, within)
    echo = -analysis @ rim_slopes
    outside = [
        own + (image @ echo).real
        for own, image in zip(
            poles(k, points, normals, within), regular(points, normals, images), strict=True
        )
    ]
    inside = poles(k * np.sqrt(q), points, normals, beyond)
    n, basis = np.arange(-modes, modes + 1), _to_real_patterns(modes)
    incident = np.vstack([(field @ basis).real for field in regular(points, normals, n)])
    system = np.hstack([np.vstack(outside), -np.vstack(inside)])
    strengths = np.linalg.lstsq(system, -incident, rcond=1e-15)[0][:sources]
    traces = (rim_values + (regular(rim, rim, images)[0] @ echo).real) @ strengths
    patterns = (np.exp(1j * n * t[:, None]) @ basis).real
    return 2 * np.pi / len(t) * patterns.T @ traces


def ball_field(k, radius, index, receivers, sources):
    """The scattered field of a ball about the origin by its series, for points on both sides."""
    n, x, m = np.arange(int(k * radius) + 20), k * radius, np.sqrt(index)

    def outgoing(z, **derivative):
        return special.spherical_jn(n, z, **derivative) + 1j * special.spherical_yn(
            n, z, **derivative
        )

    inner, slope = special.spherical_jn(n, m * x), m * special.spherical_jn(n, m * x, True)
    regular = special.spherical_jn(n, x, True) * inner - special.spherical_jn(n, x) * slope
    b = -regular / (outgoing(x, derivative=True) * inner - outgoing(x) * slope)
    r, s = (np.linalg.norm(each, axis=1) for each in (receivers, sources))
    angular = special.eval_legendre(n, (receivers @ sources.T / np.outer(r, s))[..., None])
    radial = outgoing(k * r[:, None, None]) * outgoing(k * s[:, None])
    return 1j * k / (4 * np.pi) * (angular * radial) @ ((2 * n + 1) * b)
