"""First version of the reconstructor's recursion."""

import numpy as np

from stream_ar.kernels.compiler import kernel


@kernel
def run(first, last, memory, y, values, std, p, forgetting, learn):  # type: ignore[no-untyped-def]
    """RLS and Kalman filter about a running mean."""
    for c in range(first, last):
        m = memory[c]
        s, a, x, g, h, P, G = m[0], m[1], m[2], m[3], m[4], m[5 : 5 + p], m[5 + p :]
        for n in range(len(y)):
            v = y[n, c]
            seen = v == v
            if learn and (s[0] == 0 or not (abs(x[0] - s[1]) < 1e3 * s[4] + 1e-300)):
                values[n, c], std[n, c] = v, 0.0 if seen else np.nan
                if seen:
                    s[0], s[1], s[2], s[4] = 1, v, 0, 0
                    a[:], x[:], P[:], G[:] = 0, v, 0, 0
                    a[0] = 1
                    for i in range(p):
                        G[i, i] = 0.1
                continue
            predicted, F, d = s[1], 1.0, 0.0
            for i in range(p):
                g[i] = h[i] = 0
                for j in range(p):
                    g[i] += P[i, j] * a[j]
                    h[i] += G[i, j] * (x[j] - s[1])
                predicted += a[i] * (x[i] - s[1])
                F += a[i] * g[i]
                d += h[i] * (x[i] - s[1])
            e, gain = (v - predicted, 1 / F) if seen else (0.0, 0.0)
            if seen and learn:
                s[0] += 1
                s[2] += (e * e / F - s[2]) / min(s[0] - 1, 50)
                s[4] = max(s[4], abs(v - s[1]))
                s[1] += (v - s[1]) / min(s[0], 1000)
                if s[2] > 0:
                    d = 1 / (d + s[2] * F)
                    for i in range(p):
                        a[i] += h[i] * e * d
                        for j in range(p):
                            G[i, j] = (G[i, j] - h[i] * h[j] * d) / forgetting
            for i in range(p - 1, 0, -1):
                x[i] = x[i - 1] + g[i - 1] * gain * e
                for j in range(p - 1, 0, -1):
                    P[i, j] = P[i - 1, j - 1] - g[i - 1] * g[j - 1] * gain
            for i in range(1, p):
                P[0, i] = P[i, 0] = 0.0 if seen else g[i - 1]
            P[0, 0] = 0.0 if seen else F
            values[n, c] = x[0] = v if seen else predicted
            std[n, c] = np.sqrt(abs(P[0, 0] * s[2]))
