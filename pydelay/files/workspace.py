"""The places in a workspace where a system may stand: the loose variables, and each struct at any depth."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cache
from typing import NamedTuple

from pydelay.files.limits import require_shallow
from pydelay.files.variables import Variable
from pysos import ModelError


class Scope(NamedTuple):
    """The fields of the struct at a path such as ``runs(2).plant``, or with no path the loose variables."""

    path: str
    variables: dict[str, Variable]

    def name_of(self, member: str) -> str:
        """Return the path of a member, as MATLAB writes it."""
        return self.path + "." * bool(self.path and not member.startswith(("(", "{"))) + member


def is_within(path: str, outer: str) -> bool:
    """Whether a path is `outer`, or leads into it."""
    return not outer or (path + ".").startswith((outer + ".", outer + "(", outer + "{"))


class Search(NamedTuple):
    """The scopes of a file, with the loose variables first.

    `closed` has the paths of the values that could not be looked into, each with the reason.
    """

    scopes: list[Scope]
    closed: dict[str, ModelError]

    def around(self, home: Scope) -> list[str]:
        """Return the paths of all that stands beside a scope, or beside a struct that holds it."""
        outer = [scope for scope in self.scopes if scope is not home and is_within(home.path, scope.path)]
        paths = (scope.name_of(name) for scope in outer for name in scope.variables)
        return [path for path in paths if not is_within(home.path, path)]


def search(variables: Mapping[str, Variable], skip: Collection[str]) -> Search:
    """Walk through structs, struct arrays and cell arrays, without unpacking any matrix.

    `skip` has the paths to leave out. A name that no loose variable has stands for every field of that name.
    """
    found, fields = Search([], {}), {name for name in skip if name not in variables}

    def visit(path: str, members: Mapping[str, Variable], depth: int) -> None:
        found.scopes.append(scope := Scope(path, {}))
        for name, variable in members.items():
            if (inner := scope.name_of(name)) in skip or name in fields:
                continue
            scope.variables[name] = variable._replace(read=cache(variable.read))
            try:
                if name != "internal" and (parts := variable.members()):
                    require_shallow(depth)
                    visit(inner, parts, depth + 1)
            except ModelError as error:
                found.closed[inner] = error

    visit("", variables, 1)
    return found
