"""Lists what a C header declares, as the macro calls that src_c/tests/release/facts.c expands."""

import re


def declarations(header):
    code = re.sub(r"/\*.*?\*/", "", header, flags=re.S)
    for name in re.findall(r"^#define (PSC_\w+) -?\d", code, re.M):
        yield f"CONSTANT({name})"
    code = " ".join(re.sub(r"^#.*", "", code, flags=re.M).split())
    for body, name in re.findall(r"typedef enum \w* ?\{(.*?)\} (\w+);", code):
        yield f"FIXED({name})"
        yield from (f"CONSTANT({member})" for member in re.findall(r"(\w+)[^,]*", body))
    for body, name in re.findall(r"typedef struct \w* ?\{(.*?)\} (\w+);", code):
        yield f"{'GROWING' if body.startswith(' size_t size;') else 'FIXED'}({name})"
        for statement in body.split(";")[:-1]:
            yield from fields(name, statement.strip())
    for result, name, arguments in re.findall(r"typedef ([\w *]+)\(\*(\w+)\)(\(.*?\));", code):
        yield f"POINTER({name}, {result}(*){arguments})"
    for result, name, arguments in re.findall(r"PSC_API ([\w *]+?)(\w+)(\(.*?\));", code):
        yield f"FUNCTION({name}, {result}(*){arguments})"


def fields(struct, statement):
    """Each field with the type of its address."""
    first, *others = statement.split(", ")
    kind, _, first = first.rpartition(" ")
    for declarator in (first, *others):
        stars, name, extents = re.fullmatch(r"(\**)(\w+)(.*)", declarator).groups()
        yield f"FIELD({struct}, {name}, {kind} {stars}{f'(*){extents}' if extents else '*'})"
