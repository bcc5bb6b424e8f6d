"""Lets a kernel call the `@inline` methods of a named tuple, chosen by the tuple's class."""

from typing import Any

from numba.core import types
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr
from numba.extending import lower_builtin

from cachebench.support.compiled.fingerprint import helpers

_CALL = "cachebench.method"


@infer_getattr
class _Methods(AttributeTemplate):  # type: ignore[misc]
    key = types.BaseNamedTuple

    def generic_resolve(self, owner: Any, name: str) -> Any:
        method = vars(owner.instance_class).get(name)
        if not callable(method) or method not in helpers:
            return None
        function = self.context.resolve_value_type(method)

        class Call(AbstractTemplate):  # type: ignore[misc]
            key = _CALL, function

            def generic(self, arguments: Any, named: Any) -> Any:
                return function.get_call_type(self.context, (owner, *arguments), named).as_method()

        _lower(function)
        return types.BoundFunction(Call, owner)


_lowered: set[Any] = set()


def _lower(function: Any) -> None:
    if function in _lowered:
        return
    _lowered.add(function)

    @lower_builtin((_CALL, function), types.VarArg(types.Any))  # type: ignore[untyped-decorator]
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        typed = function.get_call_type(context.typing_context, signature.args, {})
        implementation = context.get_function(function, typed)
        context.add_linking_libs(getattr(implementation, "libs", ()))
        return implementation(builder, arguments)
