"""Pickling what holds a reactor, for another process or a later day.

What is packed is the model's equations as CasADi functions, with its tables as numbers, and nothing that is compiled or
cached. So whoever unpacks it needs none of the user's files. Their Python goes along as text, and is run only for a
user's own law.
"""

import copyreg
import dataclasses
import io
import pickle
from typing import Any


def pack(content: object) -> bytes:
    """`pickle.loads` unpacks it. A model that CasADi cannot serialize raises RuntimeError."""
    stream = io.BytesIO()
    Packer(stream).dump(content)
    return stream.getvalue()


class Packer(pickle.Pickler):
    """Of a dataclass it takes only the fields, and so leaves its cached properties behind."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type) or not dataclasses.is_dataclass(value):
            return NotImplemented
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return copyreg.__newobj__, (type(value),), fields  # type: ignore[attr-defined]
