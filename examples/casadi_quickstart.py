"""Hang a chain over a table, through `nlpsol` and through `Opti`."""

import casadi as ca
import numpy as np

from alm.interfaces import nlpsol, solve_opti

LINKS, LENGTH = 20, 0.15
straight = np.vstack((np.linspace(-1, 1, LINKS + 1), np.ones(LINKS + 1)))


def energy(points):
    return ca.sum2(points[1, :])


def stretch(points):
    return ca.vec(ca.sum1(ca.diff(points, 1, 1) ** 2) - LENGTH**2)


# As with casadi.nlpsol("chain", "ipopt", nlp). The bounds fix the ends and hold the table.
points = ca.SX.sym("points", 2, LINKS + 1)
solver = nlpsol("chain", "alm", {"x": points, "f": energy(points), "g": stretch(points)})
lower, upper = np.full((2, LINKS + 1), -np.inf), np.full((2, LINKS + 1), np.inf)
for table in (-1.0, 0.3):
    lower[1] = table
    lower[:, [0, -1]] = upper[:, [0, -1]] = straight[:, [0, -1]]
    solution = solver(x0=straight, lbx=lower, ubx=upper, lbg=-ca.inf, ubg=0)
    lowest = solution["x"].full()[1].min()
    print(f"table at {table:4}: {solver.stats()['return_status']}, lowest point {lowest:.4f}")

# The same with Opti, where solve_opti(opti) stands for opti.solve().
opti = ca.Opti()
points = opti.variable(2, LINKS + 1)
opti.minimize(energy(points))
opti.subject_to(stretch(points) <= 0)
opti.subject_to(points[:, [0, LINKS]] == straight[:, [0, -1]])
opti.subject_to(above_table := points[1, :] >= 0.3)
opti.set_initial(points, straight)
solution = solve_opti(opti)
print(f"the table carries the weight of {solution.value(opti.dual(above_table)).sum():.2f} joints")
print(solution.result)
