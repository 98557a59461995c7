"""IMR-Pathload (Kang and Loguinov, IMR-Pathload: Robust Available Bandwidth Estimation under End-Host Interrupt
Delay, 2008).

Where Pathload drops the probes of a batch, this keeps them all and smooths away the sawtooth that they make. The
medians, the tests and the fleets are then Pathload's. It answers once for each of its two de-noisers, and fails when
a stream spans only a few interrupts.
"""

from bwtrace.estimators.fleets import Bracket
from bwtrace.estimators.interface import Method
from bwtrace.estimators.published.pathload import PATHLOAD, by_verdicts
from bwtrace.estimators.samples import long_trains
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.stages.denoise import DENOISERS, denoised
from bwtrace.stages.pairwise import program_tests
from bwtrace.tables.answer import Estimate
from bwtrace.tables.reason import because


def by_denoised_trend(evidence: PathEvidence, denoiser: str) -> Bracket:
    return by_verdicts(evidence, program_tests(*denoised(evidence.arrays, long_trains(evidence), DENOISERS[denoiser])))


def denoised_answer(evidence: PathEvidence, denoiser: str) -> Estimate:
    answer = by_denoised_trend(evidence, denoiser).answer(denoiser=denoiser)
    return answer.also(because("denoised", denoiser=denoiser))


IMR_PATHLOAD = Method(
    "imr-pathload",
    metrics=("available",),
    needs=PATHLOAD.needs,
    applies=PATHLOAD.applies,
    run=lambda evidence: [denoised_answer(evidence, name) for name in DENOISERS],
    misleads=PATHLOAD.misleads,
)
