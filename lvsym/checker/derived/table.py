"""The quantities that notes may name: the words for each, its usual letters, and its value."""

from collections.abc import Callable
from typing import NamedTuple

from lvsym.checker.derived import (
    chains,
    epidemics,
    fluctuations,
    migration,
    oscillations,
    roots,
    thresholds,
)
from lvsym.checker.derived.question import Answer, Question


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
_FORCED = (
    r"\b(?:forc\w+|driv\w+|season\w*|allele|gene|infectio\w+|latent|incubation|doubling|"
    r"refractory|burst\w*)\b"
)
_EVENT = r"(?:event|jump|reaction|transition)"
_MEAN = r"(?:mean|expected|average)"
_CHANCE = r"(?:probability|chance)"
_AMPLITUDE = r"(?:oscillation|amplitude)s?"
_GROWTH = r"(?:eigenvalue|growth rate|exponent)s?"
_ANGLE = f"(?:(?:var)?phi|theta|psi|delta){_ANY}"

#: The more special comes first.
TABLE = (
    Entry(
        r"reproducti\w+ (?:number|ratio|rate)",
        "R(?:_0|_o)?",
        epidemics.reproduction_number,
        unless=r"\b(?:effective|control|vaccin\w+|type|invasion|net)\b",
        alone="R_0",
    ),
    Entry(
        r"(?:critical|marginal) (?:squared )?wave-? ?(?:number|length)|"
        r"wave-? ?(?:number|length) at (?:onset|threshold)",
        f"(?:k|q|kappa|lambda|ell|Lambda){_ANY}",
        thresholds.critical_wavenumber,
    ),
    Entry(
        r"critical (?:diffusi\w+ )?ratio|critical diffusi\w+(?: coefficient)?|"
        r"turing (?:threshold|bifurcation|point)",
        f"(?:d|D|r|rho|delta|sigma|nu){_CRITICAL}",
        thresholds.critical_ratio,
    ),
    Entry(
        r"(?:critical|threshold) (?:value of the )?(?:time[- ])?(?:delay|lag)|hopf|"
        r"(?:loses?|lost) (?:its )?stability",
        f"(?:tau|T){_CRITICAL}",
        thresholds.critical_delay,
    ),
    Entry(
        r"spectr\w+\b.*\b(?:peak\w*|maxim\w+)|peak frequency|"
        r"(?:peak|maximum) of the (?:power )?spectr\w+",
        f"(?:omega|Omega){_ANY}",
        fluctuations.spectral_peak,
    ),
    Entry(r"spectr(?:um|a|al density)", f"[SP]{_ANY}", fluctuations.spectrum, r"\bcross"),
    Entry(
        rf"damping (?:rate|coefficient|constant|time|ratio)|"
        rf"decay (?:rate|time) of the {_AMPLITUDE}|"
        rf"{_AMPLITUDE} (?:decays?|dies? out|(?:is|are) damped) at (?:the |a )?rate",
        f"(?:gamma|Gamma|kappa|sigma|delta|zeta|rho|tau|k|alpha|beta|eta){_ANY}",
        oscillations.damping,
    ),
    Entry(
        r"amplitude ratio|ratio of (?:the )?amplitudes",
        f"(?:A|R|r|rho|X|a){_ANY}",
        migration.amplitude_ratio,
    ),
    Entry(
        r"colon\w+\b.*\b(?:lags?|leads?|phase)|(?:lag|lead|phase)\b.*\bcolon\w+",
        _ANGLE,
        migration.phase_between_colonies,
    ),
    Entry(
        r"phase (?:lag|difference|shift)|lags? behind",
        _ANGLE,
        oscillations.phase_lag,
        unless=rf"{_FORCED}|\bcolon",
    ),
    Entry(r"frequenc(?:y|ies)", f"(?:omega|Omega|nu|f){_ANY}", oscillations.frequency, _FORCED),
    Entry(
        "period",
        f"(?:T|tau|P|Pi){_ANY}",
        oscillations.period,
        unless=rf"{_FORCED}|\b(?:over|during|per|in|after) (?:a|one|each|the) (?:\w+ )?period",
    ),
    Entry("hopf", rf"\w+{_CRITICAL}", thresholds.hopf_threshold),
    Entry(
        "multipliers?",
        f"(?:lambda|mu|m|z|Lambda|rho|sigma){_ANY}",
        roots.multipliers,
        unless=r"\b(?:lagrange|cycle|period-|orbit)",
    ),
    Entry(
        rf"modes?\b.*\b{_GROWTH}|{_GROWTH}\b.*\bmodes?",
        f"(?:s|sigma|lambda|Lambda|r|w|z){_ANY}",
        roots.mode_eigenvalues,
        unless=r"\b(?:laplacian|adjacency|graph)",
    ),
    Entry(
        "dispersion relation|growth rates?",
        f"(?:s|sigma|lambda|Lambda){_ANY}",
        roots.dispersion,
        unless=r"\b(?:maxim\w+|fastest|intrinsic|per capita)\b",
    ),
    Entry(
        rf"{_MEAN} (?:holding|waiting|sojourn) time|"
        rf"{_MEAN} time (?:to|until|between) (?:the next |successive )?{_EVENT}s?",
        f"(?:tau|T|t|h){_ANY}",
        chains.holding_time,
        unless=rf"extinct|absor|first|time (?:to|until|for|between) (?!(?:\w+ ){{0,2}}{_EVENT})",
    ),
    Entry(
        rf"total (?:(?:{_EVENT}|exit) )?(?:rate|propensity)|"
        r"(?:waiting|holding|sojourn) time is exponential(?:ly distributed)? with rate",
        f"(?:W|w|a|q|Q|R|r|Lambda|lambda|nu|alpha){_ANY}",
        chains.total_rate,
        unless=rf"(?:rate|propensity) (?:of|for|at which) (?!(?:all |any |the )?(?:{_EVENT}|leav))",
    ),
    Entry(
        rf"{_MEAN} (?:time (?:to|until|of) (?:extinction|absorption)|"
        r"(?:extinction|absorption) time)|"
        rf"(?:time to (?:extinction|absorption)|(?:extinction|absorption) time)\b.*\b{_MEAN}",
        f"(?:T|tau|t|m|M){_ANY}",
        chains.extinction_time,
    ),
    Entry(
        rf"{_CHANCE} of (?:ultimate |eventual )?extinction|extinction probability|"
        rf"{_CHANCE} (?:that|of) [^@]*(?:(?:dies?|died|dying) out|extinct)",
        f"(?:q|Q|u|pi|p|P|rho|eta|xi|s|z){_ANY}",
        chains.extinction_probability,
        unless=r"\b(?:before|first|not|never|escap\w+|avoid\w*|surviv\w+)\b",
    ),
    Entry(
        rf"{_CHANCE} that the next {_EVENT}|next {_EVENT} is [^@]*with probability|"
        r"jump probabilit\w+",
        f"(?:p|P|q|pi){_ANY}",
        chains.jump_probability,
    ),
    Entry(
        r"drift\b.*\b(?:diffusion|fokker|kramers)|(?:fokker|kramers|diffusion).*\bdrift|"
        r"drift (?:coefficient|term)|first jump moment|infinitesimal mean",
        f"(?:A|a_1|mu|m|F|f|v){_ANY}",
        chains.drift,
    ),
    Entry("diffusion (?:coefficient|constant)|diffusivity", f"D{_ANY}", migration.diffusivity),
    Entry(
        r"diffusion (?:coefficients?|term|matrix)|drift and (?:the )?diffusion|second jump moment|"
        r"infinitesimal (?:co)?variance",
        f"(?:B|a_2|D){_ANY}",
        chains.diffusion_coefficient,
    ),
    Entry(
        "coefficients? of variation|fano factor",
        rf"(?:\\CV|c_v|C_V|eta|F|nu|c){_ANY}",
        fluctuations.variation,
        alone=rf"\\CV{_ANY}",
    ),
)
