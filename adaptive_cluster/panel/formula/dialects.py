"""What to write here in place of Stata's, R's, fixest's or linearmodels' syntax."""

import re

_NAME = r"[^\W\d]\w*"
_OPERATOR = rf"(?<![\w.])(?P<op>(?:[LFDSlfds]\d*)+)\.(?P<name>{_NAME})(?![\w(])"
_PREFIXED = rf"(?<![\w.])(?:c|i|i?b(?P<base>\d+)|ibn)\.(?P<name>{_NAME})(?![\w(])"
_NEEDS_PANEL = "with entity= and time= passed to ols"
_INSTRUMENTS = (
    "ols takes no instruments. Fit with pyfixest's feols or linearmodels' IV2SLS, and pass the "
    "fit to get_robustcov_results."
)
_TIMED = {"l": "lag", "f": "lead", "d": "diff"}

# The first pattern that is found gives the remedy, which may refer to its groups.
_OPTIONS = (
    (r"~.*~|^[\[(].*~|^[\w ]+=[\w ]+$|[+~] *\([\w ]+=[\w ]+\)", _INSTRUMENTS),
    (r", *(?:absorb|a) *\((.*?)\)", "Absorb effects after a bar, as in 'y ~ x | firm + year'."),
    (r", *fe\b", "Absorb effects after a bar, as in 'y ~ x | firm'."),
    (
        r"(?:vce *\( *cl\w*|\bcluster *\() *(\w+)",
        r"Choose the errors when fitting: .fit('cluster', groups='\1').",
    ),
    (r", *(?:r|robust|vce *\(.*\)) *$", "Choose the errors when fitting: .fit('HC1')."),
    (r"\[ *[afpi]?w\w* *= *(\w+) *\]", r"Pass weights to ols: weights='\1'."),
    (r"\w if (?!.* else )", "Choose rows with subset=, as in subset=data['year'] > 2000."),
)
_TERMS = (
    (r"`(.+?)`", r"Write Q('\1') for `\1`."),
    (r"%in%", "Write C(a):x for a slope in each level, or I(x.isin([...])) for membership."),
    (r"^\{(.*)\}$", r"Write I(\1) for arithmetic."),
    (r"(?:^|[~+] *)\.(?: *[-+|]|$)", "Name each regressor: '.' does not stand for the rest."),
    (
        rf"\bl\(({_NAME}), *(\d+) *: *(\d+)\)",
        rf"Write lag(\1, range(\2, \3 + 1)), {_NEEDS_PANEL}.",
    ),
    (r"\bl\((.+?)\)", rf"Write lag(\1), {_NEEDS_PANEL}."),
    (r"\bf\((.+?)\)", rf"Write lead(\1), {_NEEDS_PANEL}."),
    (r"\bd\((.+?)\)", rf"Write diff(\1), {_NEEDS_PANEL}."),
    (
        rf"\bi\(({_NAME}), *({_NAME}), *(?:ref *= *)?([^,()]+)\)",
        r"Write C(\1, Treatment(\3)):\2, or event(adopted) for an event study.",
    ),
    (
        rf"\bi\(({_NAME}), *ref *= *([^,()]+)\)",
        r"Write C(\1, Treatment(\2)), or event(adopted) for an event study.",
    ),
    (rf"\bi\(({_NAME}), *i\.({_NAME})\)", r"Write C(\1):C(\2)."),
    (rf"\bi\(({_NAME}), *({_NAME})\)", r"Write C(\1):\2."),
    (
        rf"\brelevel\((?:(?:as\.)?factor\()?({_NAME})\)?, *(?:ref *= *)?([^,()]+)\)",
        r"Write C(\1, Treatment(\2)).",
    ),
    (rf"\b(?:i|(?:as\.)?factor)\(({_NAME})", r"Write C(\1) for its dummies."),
    (
        rf"\bC\(({_NAME})(?:\(|, *)(?:ref|reference|base) *= *([^,()]+)\)",
        r"Write C(\1, Treatment(\2)).",
    ),
    (r"contr\.treatment", "Write C(x, Treatment(level)) to choose the reference."),
    (
        rf"\bsunab\(({_NAME})",
        r"Write event(\1, by_cohort=True), and pass the fit to event_study.",
    ),
    (r"\b(?:c?sw0?|mvsw)\(", "Fit one model for each set of terms, and compare them with table()."),
    (rf"\bfe\(({_NAME})\)", r"Absorb it after a bar: 'y ~ x | \1'."),
    (r"\(1 \| (\w+)\)|^1 \| (\w+)", r"There are no random effects. Absorb it: 'y ~ x | \1\2'."),
    (
        r"\b(?:FixedEffects?|(?:[eE]ntity|[tT]ime)_?(?:effects?|Effect|FE))\b",
        "Write EntityEffects or TimeEffects, or absorb a column after a bar: 'y ~ x | firm'.",
    ),
    (rf"\bpoly\(({_NAME})", r"Write the powers: \1 + I(\1 ** 2)."),
    (r"\bifelse\(", "Write np.where(condition, a, b)."),
    (r"\bas\.(?:numeric|integer)\((.+)\)", r"Write I(1 * (\1))."),
    (r"\boffset\((.+)\)", r"Take it from the outcome: 'I(y - \1) ~ x'."),
    (r"\bscale\(", "Write standardize(x)."),
    (r"\bns\(", "Write cr(x, df=4, constraints='center') for a natural spline."),
    (r"\bln\(", "Write np.log for ln."),
    (r"(?<![\w.])a(sinh)\(", r"Write np.arc\1 for a\1."),
    (r"(?<![\w.])(log|log1p|log10|log2|exp|sqrt)\(", r"Write np.\1 for \1."),
    (r"\)\s*\^\s*(\d)", r"Write (a + b) ** \1 for interactions, or I((a + b) ** \1) for a power."),
)


def remedy_for(text: str) -> str:
    """Advice, with a space before it, on a formula or a factor that failed; else nothing."""
    if remedy := _look_up(_OPTIONS, text):
        return remedy
    ours = _from_stata(text)
    if ours != text:
        panel = f", {_NEEDS_PANEL}" if re.search(_OPERATOR, text) else ""
        return f" That is Stata's syntax: write {ours!r}{panel}."
    return _look_up(_TERMS, text)


def remedy_for_formula(formula: str) -> str:
    """The same, for a whole formula, which may be a Stata command."""
    words = formula.split()
    if len(words) < 2 or not re.fullmatch(r"[\w.# ]+", formula) or "#" in words:
        return remedy_for(formula)
    outcome, *regressors = words[words[0] in ("reg", "regress", "xtreg", "areg", "reghdfe") :]
    ours = _from_stata(f"{outcome} ~ {' + '.join(regressors)}")
    return f" That is Stata's syntax: write {ours!r}."


def _look_up(remedies: tuple[tuple[str, str], ...], text: str) -> str:
    for pattern, remedy in remedies:
        if match := re.search(pattern, text):
            return " " + match.expand(remedy)
    return ""


def _from_stata(text: str) -> str:
    # Beside '#', a name without a prefix is a category.
    text = re.sub(rf"(?<![\w.])({_NAME})(?= *#)", r"C(\1)", text)
    text = re.sub(rf"(# *)({_NAME})(?![\w.(])", r"\1C(\2)", text)
    text = re.sub(rf"(?<![\w.])c\.({_NAME})##c\.\1\b", r"\1 + I(\1 ** 2)", text)
    text = re.sub(rf"(?<![\w.])c\.({_NAME})#c\.\1\b", r"I(\1 ** 2)", text)
    text = re.sub(
        rf"(?<![\w.])([LFlf])\((\d+) */ *(\d+)\)\.({_NAME})",
        lambda m: " + ".join(f"{m[1]}{k}.{m[4]}" for k in range(int(m[2]), int(m[3]) + 1)[:50]),
        text,
    )
    text = re.sub(_PREFIXED, _without_prefix, text)
    return re.sub(_OPERATOR, _as_calls, text).replace("##", " * ").replace("#", ":")


def _without_prefix(match: re.Match[str]) -> str:
    if match[0].startswith("c."):
        return match["name"]
    return (
        f"C({match['name']}, Treatment({match['base']}))"
        if match["base"]
        else f"C({match['name']})"
    )


def _as_calls(match: re.Match[str]) -> str:
    if match["op"] == "df":  # a data frame
        return match[0]
    text = match["name"]
    for letter, digits in re.findall(r"(\D)(\d*)", match["op"].lower())[::-1]:
        if letter == "d":  # D2 is the difference of the difference; S2 spans two periods.
            times = min(int(digits or 1), 9)
            text = "diff(" * times + text + ")" * times
        else:
            text = f"{_TIMED.get(letter, 'diff')}({text}{f', {digits}' if digits else ''})"
    return text
