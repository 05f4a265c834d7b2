"""One verdict on a model from its tests, in plain words."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import xarray as xr

from quakelazy.evaluation.declaration import Context, Decision, Declaration, declared_tests
from quakelazy.evaluation.shared.reasons import Reason
from quakelazy.evaluation.shared.submission import Aspect, Submission
from quakelazy.verdicts.suite import TARGETS, ModelScores

_SHORTAGES = {
    Reason.TOO_FEW_CATALOGS: "In {} the earthquakes lie at the edge of its catalogs, which are too few to reject it.",
    Reason.EVERY_CATALOG_IS_EMPTY: "Its {} cannot be judged, since all its catalogs are empty.",
    Reason.NO_EVENTS: "Its {} cannot be judged, since there were no target earthquakes.",
    Reason.ONLY_ONE_BIN: "The test of {} is undefined, since it has only one bin for that.",
}


class Verdict(NamedTuple):
    words: str
    p_values: Mapping[str, float]  # of the deciding tests, each allowing for the others
    rejected: bool
    conclusive: bool  # False where "not rejected" must not be read as "consistent"
    versus_reference: int
    rejected_by: list[str]  # the classical tests that it fails
    passed: Mapping[str, bool | None]  # by test; None where there is nothing to pass

    @property
    def p_value(self) -> float:
        return min((value for value in self.p_values.values() if not math.isnan(value)), default=math.nan)


class _Finding(NamedTuple):
    """What one of the deciding tests found."""

    test: str
    decision: Decision
    result: xr.Dataset
    p_value: float  # allowing for the others
    reason: Reason


def corrected(p_value: float, tests: int) -> float:
    """Bonferroni's bound, which holds however the tests depend on each other."""
    return math.nan if math.isnan(p_value) else min(p_value * tests, 1.0)


def verdict(model: Submission, scores: ModelScores, context: Context) -> Verdict:
    level = context.settings.significance
    tests = [test for test in declared_tests().values() if test.name in scores]
    findings = _findings(tests, scores)
    faults = [finding for finding in findings if finding.p_value < level]
    sound = [finding for finding in findings if finding.reason == Reason.DEFINED]
    passed = {test.name: test.passes(scores[test.name], level) for test in tests if test.passes}
    rejected_by = [test.listed_as or test.name for test in tests if passed.get(test.name) is False]
    passed |= {finding.test: True for finding in sound} | {finding.test: False for finding in faults}
    if faults:
        sentences = [_rejection(faults)]
    elif model.catalogs and findings:
        sentences = [_consistency(sound), *_catalog_shortages(findings)]
    else:
        sentences = [_no_rejection(findings, sound, scores[TARGETS])]
    if model.name == context.reference and len(context.scores[TARGETS]) > 1:
        sentences.append("It is the reference.")
    sentences += [test.remark(scores[test.name], context) for test in tests if test.remark]
    if rejected_by and not faults:
        opening = "It fails CSEP's" if model.catalogs else "If every earthquake were independent, it would fail the"
        sentences.append(f"{opening} {_listed(rejected_by)} test{'s' if len(rejected_by) > 1 else ''}.")
    sentences.append(_note_on_kind(model))
    winners = [test.winner(scores[test.name]) for test in tests if test.winner]
    return Verdict(
        words=" ".join(filter(None, sentences)),
        p_values={finding.test: finding.p_value for finding in findings},
        rejected=bool(faults),
        conclusive=bool(faults or (sound and all(finding.reason != Reason.TOO_FEW_CATALOGS for finding in findings))),
        versus_reference=winners[0] if winners else 0,
        rejected_by=rejected_by,
        passed=passed,
    )


def _findings(tests: Sequence[Declaration], scores: ModelScores) -> list[_Finding]:
    deciding = {test.name: test.decides for test in tests if test.decides}
    findings = []
    for name, decision in deciding.items():
        result = scores[name]
        p_value = corrected(float(result.p_value), len(deciding))
        findings.append(_Finding(name, decision, result, p_value, Reason(int(result.reason))))
    return findings


def _rejection(faults: Sequence[_Finding]) -> str:
    phrases = [fault.decision.fault(fault.result) for fault in faults if fault.reason != Reason.EVENT_IN_ZERO_RATE_BIN]
    opening = f"Rejected: it {_listed(phrases)}." if phrases else "Rejected."
    return opening if len(phrases) == len(faults) else f"{opening} It gave zero rate to an earthquake that happened."


def _no_rejection(findings: Sequence[_Finding], sound: Sequence[_Finding], counts: xr.Dataset) -> str:
    if not counts.targets:
        return "Too few sequences to judge it: there were no target earthquakes, so some scores are undefined."
    if not findings:
        return "No test that gives a verdict was run."
    if any(finding.reason == Reason.TOO_FEW_SEQUENCES for finding in findings):
        return f"Too few sequences to judge it: {_shortage(counts)}."
    undefined = [finding.decision.subject for finding in findings if finding.reason != Reason.DEFINED]
    sentences = [_consistency(sound)] if sound else []
    if undefined:
        sentences.append(_SHORTAGES[Reason.ONLY_ONE_BIN].format(_listed(undefined)))
    return " ".join(sentences)


def _consistency(sound: Sequence[_Finding]) -> str:
    subjects = [finding.decision.subject for finding in sound]
    if set(subjects) == {test.decides.subject for test in declared_tests().values() if test.decides}:
        return "Consistent with the earthquakes."
    return f"Consistent with the earthquakes in {_listed(subjects)}." if subjects else ""


def _catalog_shortages(findings: Sequence[_Finding]) -> Iterator[str]:
    for reason, words in _SHORTAGES.items():
        if subjects := [finding.decision.subject for finding in findings if finding.reason == reason]:
            yield words.format(_listed(subjects))


def _shortage(counts: xr.Dataset) -> str:
    sequences = int(counts.sequences)
    if sequences == 1:
        return "there is only one"
    if sequences == counts.targets:
        return f"there are only {sequences}"
    return f"the largest of {sequences:,} holds {float(counts.largest_share):.0%} of the earthquakes"


def _note_on_kind(model: Submission) -> str:
    if model.catalogs and (floor := model.forecast.attrs.get("floor")):
        return f"Scores and comparisons take the mean of its catalogs, with a floor of {100 * floor:g}%."
    if model.states == Aspect.ALL:
        return ""
    return f"It is only a {'number' if Aspect.NUMBER in model.states else 'map'}, so not all tests apply."


def _listed(items: Sequence[str]) -> str:
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else items[0]
