"""The quantities that notes name by a sentence or by notation, and which of them a statement names."""

import re
from collections.abc import Callable
from typing import NamedTuple

from lvsym.checker.derived import chains, epidemics, fluctuations, oscillations, roots, thresholds
from lvsym.checker.derived.question import Answer, Question
from lvsym.checker.meaning.cues import has_cue
from lvsym.checker.meaning.written import written


class Entry(NamedTuple):
    """The words that name a quantity, its usual letters, and its value."""

    words: str
    #: A pattern for the letter and its subscript or label, as in ``omega_0``.
    letters: str
    answer: Callable[[Question], Answer | None]
    #: Words after which it is some other quantity.
    unless: str = r"(?!)"
    #: Letters that name it with no help from the sentence.
    alone: str = r"(?!)"


_ANY = r"(?:_.*|\*)?"
_CRITICAL = r"(?:_.*(?:c|H|h|crit|T|0|min|max|th)|(?:_.*)?\*)"
_FORCED = r"\b(?:forc\w+|driv\w+|season\w*|allele|gene|infectio\w+|latent|incubation|doubling|refractory|burst\w*)\b"
_OF_SOME = r"\btotal (?:\w+ )?(?:rate|propensity) (?:of|for|at which) (?!(?:all |any |the )?(?:events?|jumps?|transitions?|reactions?|leaving|something))"

#: The more special comes first.
TABLE = (
    Entry(r"reproducti\w+ (?:number|ratio|rate)", "R(?:_0|_o)?", epidemics.reproduction_number, r"\b(?:effective|control|vaccin\w+|type|invasion|net)\b", "R_0"),
    Entry(r"(?:critical|marginal) (?:squared )?wave-? ?(?:number|length)|wave-? ?(?:number|length) at (?:onset|threshold)", f"(?:k|q|kappa|lambda|ell|Lambda){_ANY}", thresholds.critical_wavenumber),
    Entry(r"critical (?:diffusi\w+ )?ratio|critical diffusi\w+(?: coefficient)?|turing (?:threshold|bifurcation|point)", f"(?:d|D|r|rho|delta|sigma|nu){_CRITICAL}", thresholds.critical_ratio),
    Entry(r"(?:critical|threshold) (?:value of the )?(?:time[- ])?(?:delay|lag)|hopf|(?:loses?|lost) (?:its )?stability", f"(?:tau|T){_CRITICAL}", thresholds.critical_delay),
    Entry(r"(?:spectr\w+|peak|resonan\w+)\b.*\b(?:peak\w*|maxim\w+)|peak\w* (?:frequency|of the (?:power )?spectr)|maximum of the (?:power )?spectr", f"(?:omega|Omega){_ANY}", fluctuations.spectral_peak),
    Entry(r"(?:power )?spectr(?:um|a|al density)", f"[SP]{_ANY}", fluctuations.spectrum, r"\bcross"),
    Entry(r"damping (?:rate|coefficient|constant|time|ratio)|(?:decay|relaxation|return) time of the (?:oscillation|amplitude)|(?:oscillations?|amplitudes?) (?:decays?|dies? out|(?:is|are) damped) at (?:the |a )?rate|decay rate of the (?:oscillation|amplitude)", f"(?:gamma|Gamma|kappa|sigma|delta|zeta|rho|tau|k|alpha|beta|eta){_ANY}", oscillations.damping),
    Entry(r"phase (?:lag|difference|shift)|lags? behind", f"(?:(?:var)?phi|theta|psi|delta){_ANY}", oscillations.phase_lag, _FORCED + "|colon"),
    Entry(r"frequenc(?:y|ies)", f"(?:omega|Omega|nu|f){_ANY}", oscillations.frequency, _FORCED),
    Entry(r"period", f"(?:T|tau|P|Pi){_ANY}", oscillations.period, _FORCED + r"|\b(?:over|during|per|in|after) (?:a|one|each|the) (?:\w+ )?period"),
    Entry(r"hopf", rf"\w+{_CRITICAL}", thresholds.hopf_threshold),
    Entry(r"multipliers?", f"(?:lambda|mu|m|z|Lambda|rho|sigma){_ANY}", roots.multipliers, r"\blagrange|\bcycle|\bperiod|\borbit"),
    Entry(r"\bmodes?\b.*\b(?:eigenvalue|growth rate|exponent)|(?:eigenvalue|growth rate|exponent).*\bmodes?", f"(?:s|sigma|lambda|Lambda|r|w|z){_ANY}", roots.mode_eigenvalues, r"\blaplacian|\badjacency"),
    Entry(r"dispersion relation|growth rates?", f"(?:s|sigma|lambda|Lambda){_ANY}", roots.dispersion, r"\b(?:maxim\w+|fastest|largest possible)\b"),
    Entry(r"(?:mean|expected|average) (?:holding|waiting|sojourn) time|(?:mean|expected|average) time (?:to|until|between) (?:the next |successive )?(?:event|jump|reaction)s?", f"(?:tau|T|t|h){_ANY}", chains.holding_time, r"extinct|absor|\bfirst\b"),
    Entry(r"total (?:(?:jump|event|transition|reaction|exit) )?(?:rate|propensity)", f"(?:W|w|a|q|Q|R|r|Lambda|lambda|nu|alpha){_ANY}", chains.total_rate, _OF_SOME),
    Entry(r"(?:mean|expected|average) (?:time (?:to|until|of) (?:extinction|absorption)|(?:extinction|absorption) time)", f"(?:T|tau|t|m|M){_ANY}", chains.extinction_time),
    Entry(r"(?:probability|chance) of (?:ultimate |eventual )?extinction|extinction probability|(?:probability|chance) (?:that|of) [^@]*(?:dies?|died|dying) out|(?:probability|chance) that [^@]*extinct", f"(?:q|Q|u|pi|p|P|rho|eta|xi|s|z){_ANY}", chains.extinction_probability, r"\b(?:before|first|not|never|escap\w+|avoid\w*|surviv\w+)\b"),
    Entry(r"(?:probability|chance) that the next (?:event|jump|reaction|transition)|next (?:event|jump|reaction|transition) is [^@]*with probability|jump probabilit\w+", f"(?:p|P|q|pi){_ANY}", chains.jump_probability),
    Entry(r"drift(?: coefficient| term)?\b.*\b(?:diffusion|fokker|kramers)|(?:fokker|kramers|diffusion).*\bdrift|drift (?:coefficient|term)|first jump moment|infinitesimal mean", f"(?:A|a_1|mu|m|F|f|v){_ANY}", chains.drift),
    Entry(r"diffusion (?:coefficient|term|matrix)|drift and (?:the )?diffusion|second jump moment|infinitesimal (?:co)?variance", f"(?:B|a_2|D){_ANY}", chains.diffusion_coefficient),
    Entry(r"coefficients? of variation|fano factor", rf"(?:\\CV|c_v|C_V|eta|F|nu|c){_ANY}", fluctuations.variation, alone=rf"\\CV{_ANY}"),
)  # fmt: skip

_LEADS_TO = r"(?:\b(?:is|are|equals?|be|becomes|by|reads|at)|:)[ ,:]*$"
_OTHER_SUBJECT = r"\b(?:where|with|let|in which|in terms of|depends?|through|if|when|and)\b"
_CHANGED = (
    r"\b(?:dimensionless|non-?dimensional\w*|(?:re)?scaled|in units of|normali[sz]ed|per capita|"
    r"correction|derivative|sensitivity|elasticity|ratio of the (?:two )?(?:periods|frequencies)|"
    r"(?:square|root|inverse|reciprocal|logarithm|quarter|fraction) of (?:the|a|this)|half|twice)\b"
)
NAME_IT = "name the letter in the sentence, as in 'the period $T$ is', or define it with :="


def _spelled(q: Question) -> str:
    """Return the name on the left; the mean ``E[T]`` or ``<T>`` of a time is spelled ``T``."""
    name = q.name
    if name.bracket("<") and not q.left.args[1:2] * (q.left.kind == "product"):
        name = written(name.base.args[0])
    elif name.stem == "E" and len(q.arguments) == 1:
        name = written(q.arguments[0])
    elif not q.is_name:
        return ""
    return (
        name.stem
        + (f"_{name.subscript}" if name.sub else "")
        + name.label.replace("±", "")[:1].strip("+-")
    )


def answers(q: Question) -> Answer | None:
    """Return the answer for the quantity that the left side names, if it names one."""
    spelled, sentence = _spelled(q), q.r.sentence
    if not spelled or not q.r.scope.has_model:
        return None
    is_mean = q.name.bracket("<") or q.name.stem == "E"
    entries = [e for e in TABLE if not sentence.says(e.unless)]
    entries = [
        e
        for e in entries
        if not is_mean or e.answer in (chains.holding_time, chains.extinction_time)
    ]
    said = [
        e for e in entries if sentence.says(rf"\b(?:{e.words})\b") or re.fullmatch(e.alone, spelled)
    ]
    sure = [e for e in said if _is_introduced(q, e)] + [
        e for e in said if re.fullmatch(e.letters, spelled)
    ]
    for entry in sure or [e for e in said if _is_subject(q, e)]:
        if (answer := entry.answer(q)) is not None:
            doubt = (
                doubt_of(q)
                or answer.doubt
                or ("" if sure else "the letter may stand for something else")
            )
            return answer._replace(doubt=doubt, remedy=answer.remedy or (None if sure else NAME_IT))
    return None


def _is_introduced(q: Question, entry: Entry) -> bool:
    """Whether the sentence has the letter just after the words, as in "the period $P$"."""
    left = re.sub(r"[\s{}]", "", q.r.source(q.name.node))
    return any(
        re.sub(r"[\s{}]", "", latex) == left and has_cue(lead, rf"\b(?:{entry.words}),? ?$")
        for lead, latex in q.r.sentence.inline
    )


def _is_subject(q: Question, entry: Entry) -> bool:
    """Whether the words lead straight to a display that holds this statement alone."""
    near, latex = q.r.sentence.near, q.r.latex
    outside = latex[: q.r.sides[0].start] + latex[q.r.sides[-1].end :]
    found = list(re.finditer(rf"\b(?:{entry.words})\b", near))
    if not found or re.search(r"[=<>]", outside) or q.name.key() in q.r.scope.definitions:
        return False
    rest = near[found[-1].end() :]
    is_bare = not (q.name.powers or q.name.label or q.name.accent)
    return (
        is_bare
        and not re.search(_OTHER_SUBJECT, rest)
        and bool(not rest.strip(" :") or re.search(_LEADS_TO, rest))
    )


def doubt_of(q: Question) -> str:
    """Return why the sentence may be about something other than this model as it stands."""
    sentence = q.r.sentence
    small = r"\bfor (?:very )?small (?:oscillations?|amplitudes?|perturbations?|deviations?|orbits?|displacements?|fluctuations?)"
    usual = rf"{small}|\b(?:in the absence of|without) (?:diffusion|migration|infection|disease)"
    if has_cue(re.sub(usual, "", sentence.whole), "special case"):
        return "the sentence may be about a special case, or about another model"
    if sentence.says(_CHANGED) or q.r.scope.clock != q.model["t"]:
        return "it may be in other units, or be a function of that quantity"
    return ""
