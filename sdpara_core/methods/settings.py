"""The constants that steer the methods. They were tuned on the accuracy and speed benchmarks.

No verdict depends on them. Amounts of work are in the operations of `schur.cost.iteration_operations`, of which a core
does about 3.5e10 in a second.
"""

from dataclasses import dataclass
from typing import NamedTuple

from ..data.layout import Kind
from ..data.program import Program
from ..presolve.settings import PresolveSettings
from ..schur.mapping import TREE, TreeSettings


class Patience(NamedTuple):
    """An iteration is progress if it shrinks some error by `gain`. So many others end an attempt."""

    gain: float
    once_solved: int
    nearly_solved: int
    otherwise: int
    inexact_weight: float  # of an iteration whose direction missed its tolerance


@dataclass(frozen=True)
class PlanSettings:
    """These choose the SCM's path and back end. They change the speed, and the answer only by rounding."""

    analyse_from: int = 200  # below this m, all dense factorizations together take less time than the analysis
    dense_above: float = 0.7  # the SCM's density
    long_in_dense: float = 24.0  # terms with more variables than this,
    long_in_dense_share: float = 1 / 8  # and more than this share of them, join a dense SCM by a matrix product
    strips_from: int = 500  # the order below which strips are no faster than ScaLAPACK
    strips_up_to: int = 8  # ranks; each receives every strip, so with many, ScaLAPACK's grid moves less
    tree: TreeSettings = TREE

    # MUMPS, next to our own sparse factor.
    mumps_slower: float = 2.0  # its time for the same work,
    mumps_scaling: float = 0.8  # which shrinks with this power of the ranks
    mumps_copies: float = 10.0  # the words that it moves for each entry
    mumps_seconds: float = 0.01  # its fixed cost in an iteration
    mumps_margin: float = 2.0  # it must be so much faster to get the separators, whose memory it spreads unevenly
    largest_index: int = 2**31 - 1  # it and ScaLAPACK count a rank's entries in 32 bits


@dataclass(frozen=True)
class IpmSettings:
    max_iters: int = 100  # in an attempt, unless the option says otherwise
    complex_pays: float = 150.0  # the n³ of a real form over its entries or elements, from which products are complex

    faces_pay: float = 5.0  # times cheaper; otherwise a large file gets one round of facial reduction first

    # The starting point.
    smallest_start: float = 10.0  # the least multiple of the unit element
    mostly_matrices: float = 0.9  # with this share of the cone's degree in PSD blocks, the embedding starts nearer

    # A warm start gives the usual start a weight t.
    warm_share: float = 1.5  # the X•Y that it adds, over the effect of the new residuals on the gap
    warmest: float = 1e-6  # the least t
    warm_iterations: int = 6  # the start is dropped unless so many iterations
    warm_gain: float = 0.3  # shrink the error by this factor

    # The predictor and the correctors.
    boldest_step: float = 0.99  # of the way to the boundary
    caution: float = 0.09  # the step is this much shorter when the predictor is blocked at once
    least_power: float = 2.0  # σ is the predictor's shrinkage of μ to this power after a short step,
    mehrotras_power: float = 3.0  # and to this power after a full one
    most_correctors: int = 5
    full_step: float = 0.95  # a step this long needs no further corrector
    short_step: float = 0.6  # a shorter move gives way to another, or on scalars gets Gondzio's correctors
    hoped_gain: float = 0.3  # in the step, that each of them aims at
    curved_correctors: int = 10  # at most, with entropy cones,
    yielding: float = 0.03  # of which each gives up this much more of the gain in μ
    backtrack: float = 0.8  # shortens a step that leaves the cone,
    max_backtracks: int = 12  # so many times
    centring_steps: int = 2  # at the end of a small problem
    small_below: float = 1.75e8  # operations in an iteration of a small problem
    one_thread_below: float = 8.75e7  # with fewer, starting other threads takes longer than they save

    # The refinement of a direction.
    accuracy: float = 1e-3  # its residual, relative to what would harm the next iterate
    predictor_slack: float = 30.0  # times that for the predictor, which enters the step only indirectly
    tolerable: float = 50.0  # when refinement is slow, accept a residual this many times the target
    slow: float = 0.3  # refinement is slow if a step leaves this share of the residual
    stagnant_steps: int = 12  # refinement gives up when so many steps
    stagnant_share: float = 0.7  # leave this share
    max_refinements: int = 100
    refinement_bytes: float = 3e8  # fewer are taken if their changes of Y would need more memory than this,
    min_refinements: int = 3  # but at least so many
    single_refinements: int = 8  # with more, double precision is cheaper
    least_penalty: float = 1e4  # relative to what the cones put on an equality's variables
    most_penalty: float = 1e12
    penalty_step: float = 1e2

    # Single precision.
    single_from: float = 1000  # the order from which the SCM may be factored in it,
    single_pays: float = 6.0  # if its factorization costs so many directions

    # When an iterate is offered as a solution.
    scaled_slack: float = 10.0  # times eps, for the equilibrated errors; tiny data meet the DIMACS bounds too easily
    quickly: float = 0.5  # a last digit is worth waiting for while an iteration shrinks the error by this factor

    # When an iterate is offered as a ray. A quality q says that any solution has a size of 1 / q or more.
    ray_quality: float = 1e-9
    rough_ray_quality: float = 1e-5  # this will do once it stops improving
    ray_in_sight: float = 1e-2  # from this quality, a better ray counts as progress

    # When an attempt ends without an answer.
    patient: Patience = Patience(gain=0.8, once_solved=2, nearly_solved=5, otherwise=10, inexact_weight=1.0)
    brisk: Patience = Patience(gain=0.6, once_solved=2, nearly_solved=3, otherwise=10, inexact_weight=3.0)
    patient_below: float = 1.4e9  # operations in an iteration
    nearly_solved: float = 1e-4  # the error
    exhausted: float = 1e-24  # an error below this makes no progress by shrinking
    rounding: float = 2.0**-52  # nor does an infeasibility, or a ray's quality, below this
    largest_iterate: float = 1e100  # one of this size ends the attempt, before its products overflow
    diverging: float = 1e3  # an iterate this many times as large as its objectives diverges without becoming a ray

    last_digits: float = 100.0  # the growth of the iterates is measured from an error this many times the best


@dataclass(frozen=True)
class AdmmSettings:
    max_iters: int = 2500  # in an attempt, unless the option says otherwise
    steps: int = 20  # at least, in an iteration
    relaxation: float = 1.6  # α
    equality_weight: float = 30.0  # of an equality's row, next to 1 for an inequality's
    single_down_to: float = 2e-5  # ‖g‖ / ‖z‖, above which eigendecompositions are in single precision
    alone_above: float = 0.9  # the share of one cone in the projections, above which other ranks would only wait

    # Anderson acceleration.
    memory: int = 10  # steps
    regularisation: float = 1e-8
    safeguard: float = 2.0  # a step that raises ‖g‖ by more than this factor is taken back

    # The length of a Newton step, in steps on the linearisation.
    shortest_newton: float = 2.0
    longest_newton: float = 100.0
    newton_retry: float = 0.5  # each exact step adds this to a length that was too short to use
    lengthening: float = 1.5  # the factor by which it changes
    good_prediction: float = 0.5  # it grows if g was predicted to within this share, and otherwise shrinks

    # The penalty σ.
    least_change: float = 2.0
    largest_change: float = 30.0
    longer_wait: float = 1.5  # each change lengthens the wait for the next by this factor
    extreme_penalty: float = 1e9

    # When to ask for a verdict, and when to give up.
    settled: float = 1e-3  # a ray is suspected when an iteration changes ‖g‖ by less than this share
    ray_iterations: int = 20  # at most, to refine it
    patience: int = 200  # after so many iterations,
    least_gain: float = 0.7  # their later half must have shrunk the error by this factor

    # A trial's budget is the predicted cost of the interior-point method.
    set_up_per_entry: float = 2e5  # operations; there is no trial unless the budget holds these,
    fewest_steps: float = 290.0  # and so many exact steps
    trial_iterations: int = 20  # after which the rate of convergence is judged; most trials that win begin slowly
    trial_shares: tuple[float, float] = (0.09, 0.33)  # of the budget, before which it never is, and by which it is
    finish_share: float = 0.5  # ADMM goes on only if it should finish within this share of its budget


@dataclass(frozen=True)
class LowRankSettings:
    max_iters: int = 2000  # in an attempt, unless the option says otherwise
    most_products: int = 500  # in a trust-region step
    forcing: float = 0.1  # the share of the gradient that its conjugate gradients may leave
    precondition_after: int = 30  # products in one step, after which a sparse factor of the slack pays
    shift: float = 30.0  # of that slack, as a multiple of the gradient
    steps_in_round: int = 15  # at most
    products_in_round: int = 150  # at most, if the multipliers are not unique
    margin: float = 0.1  # at most, by which the slack is asked to be definite off the range of the strong columns
    rounds_with_margin: int = 3  # in a row, after which as many go without
    first_tolerance: float = 1e-2  # of the gradient
    first_penalty: float = 1.0
    penalty_growth: float = 3.0
    faint: float = 1e-2  # a column's square, as a share of the largest
    least_search: int = 8  # products, in a search for negative eigenvalues of the slack
    patience: int = 150  # iterations without progress, besides as many as came before
    sweeps: int = 10  # in a step of coordinate descent,
    most_sweeps: int = 40  # which double up to this many
    sweep_gain: float = 0.7  # once such a step leaves this share of the gradient

    # When it gets a trial.
    least_order: int = 500
    per_entry: float = 1e6  # operations of a typical solve; small cliques, as in a band, cost less
    fullest: float = 0.1  # the share of the elements that have entries
    kept_share: float = 0.9  # of the equations; unless the manifold keeps so many,
    huge_order: int = 3000  # a block must be this large


@dataclass(frozen=True)
class ExtendedSettings:
    """Extended precision. It shares the steps and the tests of `IpmSettings`."""

    least_bits: int = 106  # that are chosen unasked
    penalty_bits: int = 50  # the equalities' weight in the SCM, above that of the cones
    bits_for_equalities: int = 66  # which so many more bits make up for
    max_iters: int = 200  # in an attempt,
    iterations_per_digit: float = 5.0  # and so many more for each digit of eps
    patience: Patience = Patience(gain=0.9, once_solved=3, nearly_solved=10, otherwise=20, inexact_weight=1.0)
    warmest: float = 1e-12  # the least weight of the usual start in a warm one
    most_imbalance: float = 1.25  # the busiest rank's work over an even share, up to which ranks own blocks or subtrees

    def spare_bits(self, program: Program) -> int:
        return self.bits_for_equalities * bool((program.layout.kinds == Kind.ZERO).any())


@dataclass(frozen=True)
class PlannerSettings:
    # The first attempt.
    rival_iterations: float = 8.0  # of the interior-point method; it takes twice as many, but many in single precision
    with_entropies: float = 4.0  # times that, as those cones take many more correctors
    least_rival: float = 6e9  # operations of that method, below which no other gets a trial,
    finest_for_trials: float = 1e-9  # the least eps at which one does

    # The budget of all remedies.
    least_budget: float = 3.5e10
    warm_iterations: int = 6  # that an attempt from the best point is expected to take
    switched_off: frozenset[str] = frozenset()  # the names of some remedies

    # The symptoms.
    rough: float = 1e-4  # an error above this is more than a loss of the last digits
    far_off: float = 1e-2  # an error above this suggests infeasibility
    large: float = 30.0  # iterates of this size may mean that there is no interior
    drift: float = 2.0  # they do if they grew by this factor during the last digits
    diverging: float = 1e3  # iterates of this size may be on their way to a big-M bound
    warm_below: float = 1e-3  # the error of a point that can start an attempt

    first_start_scale: float = 10**2.5
    finishing_bits: int = 66


@dataclass(frozen=True)
class Settings:
    presolve: PresolveSettings = PresolveSettings()
    plan: PlanSettings = PlanSettings()
    ipm: IpmSettings = IpmSettings()
    admm: AdmmSettings = AdmmSettings()
    lowrank: LowRankSettings = LowRankSettings()
    extended: ExtendedSettings = ExtendedSettings()
    planner: PlannerSettings = PlannerSettings()


DEFAULTS = Settings()
