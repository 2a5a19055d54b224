"""The parameters of the SQP method. Those that a user may set are in `nlp.settings`.

Lengths, multipliers, penalties and curvatures are in the scaled units of `scaling.py`, in which
variables and gradients are of order one. The values were chosen on the CUTEst benchmark.
"""

import sys

# Termination
ACCEPTABLE = 1e-6  # The tolerance that is enough once rounding or noise stops all progress.
ROUNDING = 4 * sys.float_info.epsilon  # The relative rounding error of a function's value.
MAX_CANCELLATION = 1e2  # Terms above this multiple of the gradient do not loosen the KKT test.
DIVERGED = 1e20  # This many typical sizes away, an iterate is tested for unboundedness.
POLISH = 1e-3  # The share of `tol` to which a badly scaled model's violations are polished.
ON_BOUND = 1e-8  # A variable or row this close to a bound lies on it.

# Verdicts
VANISHING = 1e-2  # A variable below this may be on its way to zero.
RESIDUE = 1e-11  # A variable below this may be what rounding left of a zero.
MAX_RESCALINGS = 100  # How often the variables' typical sizes may be corrected.
BLIND_SHRINKING = 1e-3  # The factor on the sizes for a violated row that has no gradient.
MIN_ENLARGEMENT = 10.0  # A variable's size is not enlarged by less than this factor.
PROBE_LENGTH = 0.1  # The share of the new size at which a variable's slope is confirmed,
MAX_PROBES = 5  # for all variables together, and then for this many alone.

# Scaling
NEIGHBOURHOOD = 2.0  # A gradient's largest size is remembered while x stays within this distance.
MAX_MEMORY = 1e5  # A remembered slope counts as at most this multiple of the present curvature.
MAX_MAGNIFICATION = 1e6  # The most by which a row whose gradient vanishes is scaled up.
MAX_IMBALANCE = (
    1e6  # A variable this much steeper or more curved than the rest gets a smaller unit.
)

# The Hessian
MAX_INITIAL_MULTIPLIER = 1e4  # A least-squares estimate above this is replaced by zero.
BFGS_DAMPING = 0.2  # Powell's damping: the share of the curvature along the step that is kept.
BFGS_MEMORY = 8  # The steps that limited-memory BFGS keeps.
WELL_CURVED = 1e-3  # A Hessian whose Cholesky pivots all exceed this is used unchanged.
MIN_CURVATURE = 1e-10  # The least curvature of a convexified Hessian.
FLAT = 1e-6  # Less curvature than this counts as none.
MAX_COUPLING = 1e3  # The most coupling of null and range space, relative to the curvature.
AUGMENTATIONS = (1e-1, 1e1, 1e3, 1e5)  # Weights tried on the active bounds of a sparse problem.

# The step
INITIAL_RADIUS = 1.0  # Curvature is added until the step in the null space is about this long.
FAR_FROM_FEASIBLE = 0.1  # Above this violation, steps stop short of the variables' bounds,
FRACTION_TO_BOUNDARY = 0.9  # at this share of the distance.
INITIAL_ELASTIC_PENALTY = 1e3  # Larger multipliers make the subproblem elastic, at this penalty.
MIN_ELASTIC_PENALTY = 1.0  # The penalty falls towards this while elastic steps succeed,
MAX_PENALTY_INCREASES = 6  # but not after it has had to rise this often, which prevents cycling.
MIN_ELASTIC_PROGRESS = 0.5  # The share of the linearised violation that an elastic step removes.

# The merit function and the line search
PENALTY_MARGIN = 1.1  # A row's penalty is at least this multiple of its multiplier,
MIN_PENALTY = 1e-4  # and at least this.
FEASIBILITY_SHARE = 0.1  # The share of the gain in feasibility that the merit must keep.
MONOTONE_STEPS = 10  # After this many steps the line search becomes nonmonotone,
MERIT_HISTORY = 4  # and compares with this many recent iterates.
ARMIJO = 1e-4  # The share of the predicted reduction that a step must achieve.
MAX_TRIALS = 40  # The most trial points of one line search.
MIN_STEP = 1e-15  # A shorter step changes nothing.
NEGLIGIBLE = 1e-10  # A reduction below this share of the objective may be hidden by noise.
CLEARANCE = 1e-2  # The share of its distance that a variable keeps from a bound without values.

# Stalling
SHORT_STEP = 1e-2  # A step length below this is short.
MAX_SHORT_STEPS = 4  # This many short steps in a row start a restoration,
MAX_INFEASIBLE_STEPS = 50  # and so do this many infeasible iterates in a row.
MAX_IDLE_STEPS = 40  # This many steps in a row, short or of negligible gain, end the iteration.
NOISE_STEP_WEIGHT = 8  # A step whose reduction is within rounding counts as this many of them.

# Recoveries
RESTORED = 0.1  # Restoration number k ends when this**k of the violation is left,
MOST_RESTORED = 1e-4  # or this share, if it is larger.
CREEP_STEPS, CREEP_GAIN = 20, 0.1  # It is given up if this many steps gain less than this share.
MAX_RESTORATIONS = 30  # The most restoration phases from one start.
MAX_ATTEMPTS = 2  # The starts that are tried before a problem is called infeasible.
SMALL_PUSH, LARGE_PUSH = 0.01, 0.3  # How far inside their bounds new starts put the variables.
OFF_BOUNDS_ITERATIONS = 150  # The iterations allowed to the second solve, off the bounds.
STRONGLY_ACTIVE = 1e-7  # A constraint with a smaller multiplier may be left to escape a saddle.
ESCAPE_LENGTHS = (1.0, 0.1, 0.01)  # The steps tried along a direction of negative curvature.
ESCAPE_GAIN = 1e-7  # The share of the objective's size that such a step must gain,
ESCAPE_PENALTY = 10.0  # with this penalty on violations, besides twice the multipliers.

# Kinks
SERIOUS_STEP = 0.05  # A trial that achieves this share of the predicted reduction is accepted.
NULL_STEP = 0.2  # A rejected trial is kept if its cuts remove this share of the prediction.
MAX_NULL_STEPS = 200  # The most null steps of one iteration.
MAX_IDLE_BUNDLE_STEPS = 10  # This many iterations without a reduction end the iteration.
MAX_SMOOTH_STEPS = 3  # After this many full steps without an active cut, the bundle is dropped.
MAX_CUT_AGE = 20  # A cut is dropped after this many subproblems in which it was inactive.
SAMPLING_RADIUS = 1e-5  # Only gradients from within this distance count in the KKT test.
MIN_PROXIMITY = 1e-6  # The least weight of the proximal term.
DOWNSHIFT = 0.1  # For nonconvex functions, a cut is lowered by this times its squared distance.
SETTLED = 1e-9  # Once the KKT error is acceptable, a smaller predicted reduction is not pursued.

# Jumps
JUMP_PRECISION = 1e-11  # How closely bisection locates a jump.
ACROSS_JUMP = 1e-9  # The step in one variable that tests for a jump.
ALONG_JUMP = 1e-6  # The move of the other variables, after which the jump must still be there.
MIN_JUMP = 1e-6  # A smaller rise of the merit function may be a slope.
MAX_JUMP_VARIABLES = 200  # The most variables that are tested for jumps at one point.
