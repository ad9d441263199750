"""The constants that decide which reductions are applied. They are the `presolve` field of `methods.settings`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PresolveSettings:
    rounds: int = 4  # of a reduction that may open the way for itself

    odd_objective: float = 2.0**7  # in the written units, only an objective that is this far from 1 is scaled

    # The form of a model.
    tiny_m: int = 40  # with so few variables,
    tiny_entries: int = 5000  # and so few entries, building the dual form would take longer than it could save
    dual_form_per_entry: float = 5e3  # likewise if symmetry leaves an iteration so few operations for each entry
    sparsest_for_dual_form: float = 20.0  # elements of X for each entry, if the form is changed as a remedy
    face_pays: float = 5.0  # the dual form may cost this many times as much, if only it shows a face

    # Splitting a block into cliques.
    smallest_split: int = 100  # the order of the block
    fullest_split: float = 0.3  # the share of its elements that are not zero
    split_gain: float = 2.0  # an iteration must be so much faster, as a converted program reaches fewer digits
    sure_split_gain: float = 20.0  # with less, the pattern of the new SCM is consulted too

    # Symmetry. Amounts of work are in operations.
    symmetry_from: float = 2e7  # in an iteration; a smaller problem is not searched
    search_share: float = 0.02  # of the least that a solve could take, which a fruitless search may cost,
    least_search: float = 5e8  # or this much,
    fewest_rounds: int = 5  # or so many cheap rounds
    most_rounds: int = 60  # after each squaring
    most_fit_steps: int = 1000
    promising: float = 0.8  # the search ends once variables and rows both have more classes than this share of them
    symmetry_gain: float = 1.3  # an iteration must be so much faster
    smallest_diagonalised: int = 8  # the order of a block,
    most_diagonalised: int = 32  # and the number of blocks
    most_terms: float = 3e7  # in the change of a block's basis

    # After an update, the units are fitted anew if one number has changed by so many bits, or a quarter of those that
    # changed.
    refit_for_one: float = 16.0
    refit_for_many: float = 4.0
