"""The words with which notes signal that they leave their model, or stay with it."""

#: A phrase at the head of a sentence sets a new scene, unless it points to something known.
SCENE = (
    r"^\W*(?:(?:remark|example|note|aside|exercise|but|and|now|however|finally|also|that|recall|"
    r"for (?:example|instance))\W+)*"
    r"(?:(?:with|for|in|under|on|at|during|near|once|given|while|after|before|until) (?!"
    r"(?:the|this|these|that|those|our|its|each|every|all|any|both|either|some|general|particular|"
    r"terms|other words|fact|full|summary|short|total|turn|example|instance|later|brevity|"
    r"completeness|convenience|reference|addition|order|detail|time|average|rest|last|first|"
    r"we|one|algebra|simplification|substitution|integration|rearrangement|cancellation|"
    r"\d+\.\d+|eqs?|equations?|section|figure|(?:\w+ing|an? (?:little|similar|bit))|"
    r"(?:[\w-]+ ){0,3}(?:form|terms|coexistence|notation|variables|units|"
    r"components|coordinates|order|numbers|symbols|interval|scale|"
    r"oscillations?|amplitudes?|perturbations?|deviations?|fluctuations|"
    r"seconds|minutes|hours|days|weeks|months|years|generations|"
    r"time|step|equilibri\w+|steady[- ]state|stationar\w+|fixed point|stability))\b|[$(\\])|"
    r"(?:if|when|whenever|suppose|imagine|had) (?:the |there |we |that )?(?:[a-z-]+ ){1,4}?"
    r"(?:no|not|never|cannot|only|stops?|ceases?|(?:is|are) (?!evaluated|substituted|written|"
    r"present|positive|multiplied|summed|used|expanded|differentiated|integrated))\b)"
)
RECALLING = (
    r"\b(?:instead(?! of \w+ing)|we had|last (?:week|time|lecture|chapter|year)|textbooks?|"
    r"replac\w+ (?:the )?[a-z-]+ (?:[a-z-]+ )?(?:by|with)|other authors|some authors|"
    r"(?:for|in) (?:that|such a) (?:model|system|process|case)|recall the|"
    r"(?:classical|standard|usual|familiar) (?:[\w'-]+ ){0,2}(?:model|equation|law)|"
    r"homogeneous (?:equation|part|problem|solution)|un[a-z]+ed (?:population|"
    r"stock|model|system|case)|in units of|offspring|hamilton\w*|"
    r"effective reproduct\w+|"
    r"condition(?:al|ed) on|"
    r"given (?:survival|non-?extinction)|more (?:realistic|general|detailed|complicated)|"
    r"(?:on|along) (?:the|this|that) (?:[\w$-]+ ){0,2}(?:\$?-)?(?:axis|line|diagonal|boundary|"
    r"plane|edge|manifold|null-?cline|isocline|curve|separatrix)|"
    r"at the (?:half-life|peak|maximum|minimum|infle\w+|moment|instant)|"
    r"(?:start\w*|begin\w*|initially) (?:from |with |at )?(?:\d+|two|three|four|five|ten|twenty|"
    r"fifty|(?:a |one )?hundred|(?:an )?empty))\b"
)
#: The words with which an equation that was given already is put in another form.
REWRITING = (
    r"\b(?:factor|rewrit|writ|substitut|eliminat|simplif|expand|collect|insert|rearrang|equivalent|"
    r"divid|multipl|combin|comput|evaluat|differentiat|sum|group|cancel|plug|terms|using|use|"
    r"form\b|hence|thus|therefore|again|explicit|rid\b|solv|integrat|so\b|that is|i\.e)"
)
#: Words with which the prose turns to another model, and those with which it comes back.
TURNING = (
    r"\b(?:compare|contrast|instead|variants?|alternative\w*|imagine|what if|"
    r"last (?:week|time|lecture|chapter|year)|"
    r"(?:chang|modif|alter|replac|extend|swap)\w* (?:the|this|our) (?!number|sign|order|index|sum)|"
    r"(?:another|different|other|simpler|simplest|classical|original|old|earlier|textbook|that) "
    r"(?:[\w-]+ )?(?:model|system|process|chain|version|experiment|scheme)|"
    r"(?:suppose|assum\w+|if) [^.]*\b(?:no|not|never|only|were|unlimited)|in the absence|"
    r"(?:switch|turn|shut|knock)\w* (?:off|out))\b"
)
RETURNING = (
    r"\b(?:back (?:to|in)|return\w* (?:now )?to|"
    r"(?:full|our(?: own)?|present|general) (?:[\w-]+ )?model|"
    r"here we|today|this (?:week|time))\b"
)
_ALGEBRA = """substituting differentiating multiplying summing dividing solving using writing
    rewriting expanding collecting combining integrating eliminating inserting taking applying
    evaluating rearranging simplifying subtracting putting setting letting plugging equating
    linearising linearizing averaging shifting working doing noting noticing recalling comparing
    completing cancelling canceling factoring factorising factorizing normalising normalizing
    iterating matching reading starting going returning turning passing counting balancing following
    keeping introducing defining rescaling scaling conditioning calculating computing grouping
    separating inverting squaring relabelling reindexing proceeding repeating carrying feeding
    looking according during nothing everything assuming moving clearing tidying gathering bringing
    pulling exponentiating transforming converting weighting checking closing truncating
    remembering""".split()
#: An action at the head of a sentence changes the model, unless it is one of algebra.
CHANGING = (
    rf"^\W*(?:(?:now|but|and|then|after|by|on)\W+)*(?!(?:{'|'.join(_ALGEBRA)})\b|"
    r"(?:add|chang)ing (?:up|these|them|both|all|variables?|to|[$(\\]|"
    r"the (?:\w+ )?(?:equations|rows|two|three)))"
    r"[a-z]{3,}ing (?:\$|the |an? |[a-z]+ (?:among|to|of|at|by) )|"
    r"\b(?:might|could) (?:have|also|use|take|choose)|\b(?:suggest|propos)(?:ed|es|s)\b"
)
#: Words that give a number from elsewhere: from data, as an aim, or for other values.
REPORTING = (
    r"\b(?:data|measur\w+|observ\w+|simulat\w+ (?:gives?|gave|shows?)|(?:in|from) the simulation|"
    r"sample|survey\w*|target|aim|want|(?:second|other|another) "
    r"(?!moment|order|deriv|equation|eigen|term|equilibri|root|"
    r"species|one|hand|cumulant|coordinate|fixed|steady)\w+|"
    r"doubl\w+|halv\w+|twice|per ?cent|thousands|millions)\b|%"
)
OTHER_CHANCES = r"\b(?:embedded|jump chain|un-?normali\w+|up to (?:a|normal)|weights?|proportional)"
NEARBY = r"\b(?:near|close to|rare|scarce)\b"
A_VALUE = (
    r"(?<!after )(?<!within )(?<!by )(?<!first )"
    r"\b(?:\d[\d.]*|two|three|four|five|six|seven|eight|nine|ten) "
    r"(?:days|hours|minutes|weeks|months|years|per\b)"
)
RESCALING = (
    r"\b(?:dimensionless|non-?dimensional|rescal|scaled|in units of|normali\w+ .* to (?:one|unity))"
)
RETIMING = r"\b(?:(?:rescal|measur)\w+ time|writ\w+ \$ (?:again )?for \$)"
#: Words that bring in an approximation, and those that place a display at one moment.
ROUGHLY = (
    r"\b(?:(?:initial|early|first) (?:phase|stages?)|at the (?:start|beginning|outset) of|wholly|"
    r"(?:nearly|almost) (?:all|every\w*)|taylor|expand\w* the (?:exponential|logarithm)|"
    r"(?:at|to) (?:order|(?:the )?(?:lowest|leading|next) order)|the next order)"
)
A_MOMENT = (
    r"\b(?:at the end|at (?:that|this) (?:moment|instant|time)|(?:maxim|minim)\w+ (?:\w+ )?rate)\b"
)
AT_ONSET = r"\b(?:at the (?:hopf|bifurcation|threshold|onset|critical)|sub-?system)"
