"""A Griffe extension that shows ``errors : {"raise", "skip"}`` as words.

Left alone, Griffe reads the choices as names of types, and takes the first for the default whatever the signature says.
"""

import re

import griffe

CHOICES = re.compile(r"(?m)^(\w[\w, ]* : )\{(.*)\}")


class ChoicesAsWords(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring is not None:
            obj.docstring.value = CHOICES.sub(r"\1one of \2", obj.docstring.value)
