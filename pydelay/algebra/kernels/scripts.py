"""Keeping LaTeX valid when a name that has a superscript or a subscript gets another."""

import re

_TOKEN = re.compile(r"\\[a-zA-Z]+|\\.|.", re.DOTALL)


def separate_scripts(text: str) -> str:
    """Put an empty group before each second superscript or subscript of one base, as in P^{*}{}^{T}.

    A prime counts as a superscript, which TeX joins with primes or a superscript that follow it directly.
    """
    written, previous = [], ""
    # For each open group, the scripts that its last base has.
    scripts: list[set[str]] = [set()]
    for token in _TOKEN.findall(text):
        if token in ("^", "_", "'"):
            kind = "_" if token == "_" else "^"
            if kind in scripts[-1] and not (previous == "'" and kind == "^"):
                written.append("{}")
                scripts[-1].clear()
            scripts[-1].add(kind)
        elif token == "}" and len(scripts) > 1:
            scripts.pop()
        elif not token.isspace():
            if previous not in ("^", "_"):
                scripts[-1].clear()
            if token == "{":
                scripts.append(set())
        written.append(token)
        previous = token
    return "".join(written)
