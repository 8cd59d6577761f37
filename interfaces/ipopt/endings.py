"""How IPOPT names the end of a solve. Scripts compare with these words and numbers."""

from typing import NamedTuple

from alm.result import Status


class Ending(NamedTuple):
    name: str  # of its ApplicationReturnStatus
    code: int
    exit_line: str


ENDINGS = {
    Status.SOLVED: Ending("Solve_Succeeded", 0, "Optimal Solution Found"),
    Status.ACCEPTABLE: Ending("Solved_To_Acceptable_Level", 1, "Solved To Acceptable Level"),
    Status.INFEASIBLE: Ending(
        "Infeasible_Problem_Detected",
        2,
        "Converged to a point of local infeasibility. Problem may be infeasible",
    ),
    Status.STALLED: Ending(
        "Search_Direction_Becomes_Too_Small", 3, "Search Direction is becoming Too Small"
    ),
    Status.UNBOUNDED: Ending(
        "Diverging_Iterates", 4, "Iterates diverging; problem might be unbounded"
    ),
    Status.INTERRUPTED: Ending("User_Requested_Stop", 5, "Stopped as requested by user"),
    Status.MAX_ITER: Ending(
        "Maximum_Iterations_Exceeded", -1, "Maximum Number of Iterations Exceeded"
    ),
    Status.MAX_TIME: Ending("Maximum_WallTime_Exceeded", -5, "Maximum wallclock time exceeded"),
    Status.EVALUATION_ERROR: Ending(
        "Invalid_Number_Detected", -13, "Invalid number in NLP function or derivative detected"
    ),
}
