"""The query parameters that belong to a host's dependencies, which no route may refuse."""

from collections.abc import Iterator, Sequence
from typing import Any

from fastapi import params
from fastapi.dependencies.models import Dependant
from fastapi.routing import APIRoute
from fastapi.security import APIKeyQuery
from pydantic import BaseModel


def query_parameters_of(dependencies: Sequence[params.Depends]) -> frozenset[str]:
    """Return the query parameters that the dependencies declare, however deeply nested."""
    route = APIRoute("/", lambda: None, dependencies=dependencies)
    return frozenset(_declared_by(route.dependant))


def _declared_by(dependant: Dependant) -> Iterator[str]:
    if isinstance(dependant.call, APIKeyQuery):
        yield dependant.call.model.name
    for parameter in dependant.query_params:
        kind = parameter.field_info.annotation
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            yield from (_name_in_query(name, field) for name, field in kind.model_fields.items())
        else:
            yield _name_in_query(parameter.name, parameter.field_info)
    for dependency in dependant.dependencies:
        yield from _declared_by(dependency)


def _name_in_query(name: str, field: Any) -> str:
    aliases = (field.validation_alias, field.alias)
    return next((alias for alias in aliases if isinstance(alias, str)), name)
