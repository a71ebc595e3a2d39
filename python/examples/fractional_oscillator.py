"""D^α u = -u³ from u(0) = 1: relaxation turns into oscillation as α goes from 1/2 to 2."""

from matplotlib.figure import Figure

import parcq


def main() -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for alpha in (0.5, 1.0, 1.5, 1.8, 2.0):
        sol = parcq.solve_caputo(alpha, lambda t, u: -(u**3), 1.0, t_end=20, steps=4000)
        axes.plot(sol.t, sol.u, label=f"α = {alpha}")
    axes.set(xlabel="t", ylabel="u", title="D^α u = -u³")
    figure.legend(loc="outside right")
    figure.savefig("fractional_oscillator.png", dpi=120)
    print("wrote fractional_oscillator.png")


if __name__ == "__main__":
    main()
