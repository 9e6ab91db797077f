"""Runs Structured Text scan by scan, by turning blark's parse tree into Python.

It knows only what the files in deploy/ use, and refuses the rest. It is no PLC compiler, but it is
strict where those differ: no implicit conversion, no conversion between TIME and numbers, no
overflow, no reserved word as a name, and REAL in 32 bits. TIME is in nanoseconds.
"""

import re
import struct
import subprocess
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

MS = 1_000_000
SECOND = 1000 * MS

_UNITS = {
    "days": 86400 * SECOND,
    "hours": 3600 * SECOND,
    "minutes": 60 * SECOND,
    "seconds": SECOND,
    "milliseconds": MS,
}
_INTEGERS = {"INT": (-(2**15), 2**15 - 1), "UINT": (0, 2**16 - 1), "DINT": (-(2**31), 2**31 - 1)}
_RANGES = _INTEGERS | {"TIME": (0, (2**31 - 1) * MS)}
_ZEROS = dict.fromkeys(_RANGES, "0") | {"REAL": "0.0", "BOOL": "False"}
_COMPARISONS = {"=": "==", "<>": "!=", "<": "<", "<=": "<=", ">": ">", ">=": ">="}
_OPERANDS = {
    "AND": {"BOOL"},
    "OR": {"BOOL"},
    "+": {*_RANGES, "REAL"},
    "-": {*_RANGES, "REAL"},
    "*": {*_INTEGERS, "REAL"},
    "/": {"REAL"},
    "MOD": {"UINT"},
}
_SECTIONS = {
    "input_declarations": "input",
    "output_declarations": "output",
    "var_declarations": "local",
    "function_var_declarations": "local",
    "located_var_declarations": "local",
}
# Words of IEC 61131-3 that blark would take as a name.
_RESERVED = re.compile(
    "ABS|ADD|CONCAT|CONFIGURATION|CONSTANT|CT[UD]|DATE|DELETE|DIV|DT|ENO?|EQ|EXPT?|FIND|FROM|[GL][ET]"
    "|INSERT|INTERVAL|LEFT|LEN|LIMIT|LN|LOG|MAX|MID|MIN|MOVE|MUL|MUX|NE|ON|PRIORITY|REPLACE|RESOURCE"
    "|RETAIN|RIGHT|RO[LR]|RS|SEL|SH[LR]|SINGLE|SR|STEP|SUB|TASK|TIME|TO[DFN]|TP|TRANSITION|TRUNC|WITH"
    "|.*__.*|.*_"
)


class RefusedError(Exception):
    """The text is wrong, or beyond this interpreter."""


class Node(NamedTuple):
    kind: str
    parts: list

    def each(self, kind):
        for part in self.parts:
            if part.kind == kind:
                yield part
            else:
                yield from part.each(kind)

    def first(self, kind):
        return next(self.each(kind), None)

    @property
    def text(self):
        return "".join(part.text for part in self.parts) if self.parts else self.kind


class Variable(NamedTuple):
    name: str
    type: str
    section: str
    initial: str = ""
    retained: bool = False
    address: str = ""


def print_tree(blark, path):
    done = subprocess.run(
        [blark, "parse", "--print-tree", path], capture_output=True, text=True, check=False
    )
    if done.returncode:
        raise RefusedError(done.stdout + done.stderr)
    return done.stdout


def _read_tree(printed):
    stack = [Node("", [])]
    for line in printed.splitlines():
        kind, *tokens = line.strip().split("\t")
        if kind not in ("", "None"):
            node = Node(kind, [Node(token, []) for token in tokens])
            del stack[(len(line) - len(line.lstrip())) // 2 + 1 :]
            stack[-1].parts.append(node)
            stack.append(node)
    return stack[0].parts[0]


def real(value):
    return struct.unpack("f", struct.pack("f", value))[0]


def _overflow(value, kind):
    raise OverflowError(f"{value} does not fit {kind}")


def _fitted(code, kind):
    if kind == "REAL":
        return f"real({code})"
    low, high = _RANGES[kind]
    return f"(_ if {low} <= (_ := {code}) <= {high} else overflow(_, {kind!r}))"


def _as(expression, wanted):
    """The code of an expression of the wanted type. Only a whole literal takes on another."""
    code, kind = expression
    if kind == "literal" and wanted in _INTEGERS:
        low, high = _INTEGERS[wanted]
        kind = wanted if low <= int(code) <= high else kind
    if kind != wanted:
        raise RefusedError(f"{code} is {kind}, where {wanted} is needed")
    return code


def _alike(left, right):
    kind = right[1] if left[1] == "literal" else left[1]
    return _as(left, kind), _as(right, kind), kind


@dataclass
class _Timer:
    IN: bool = False
    PT: int = 0
    Q: bool = False
    since: int | None = None

    def run(self, now):
        self.since = None if not self.IN else now if self.since is None else self.since
        self.Q = self.IN and now - self.since >= self.PT


@dataclass
class Unit:
    """A function, block or program, and its translation."""

    name: str
    units: dict
    variables: dict = field(default_factory=dict)
    is_function: bool = False

    def declare(self, node):
        for kind, section in _SECTIONS.items():
            for block in node.each(kind):
                attributes = block.first("variable_attributes")
                if attributes and attributes.text != "RETAIN":
                    raise RefusedError(f"{attributes.text} is not supported")
                for line in (*block.each("var1_init_decl"), *block.each("located_var_decl")):
                    self._declare(line, section, bool(attributes))

    def _declare(self, line, section, retained):
        name, kind = line.first("variable_name").text, line.first("simple_specification").text
        taken = {other.upper() for other in (*self.variables, *self.units, self.name)}
        if name.upper() in taken or _RESERVED.fullmatch(name.upper()):
            raise RefusedError(f"the name {name} is taken")
        if kind not in _ZEROS and kind not in self.units:
            raise RefusedError(f"the type {kind} is unknown")
        given, place = line.first("expression"), line.first("direct_variable")
        initial = _as(self.value(given), kind) if given else _ZEROS.get(kind, f"{kind}()")
        address = f"%{place.text}" if place else ""
        self.variables[name] = Variable(name, kind, section, initial, retained, address)

    def find(self, name, *sections):
        variable = self.variables.get(name)
        if not variable or (sections and variable.section not in sections):
            raise RefusedError(f"{self.name} has no {' or '.join(sections) or 'variable'} {name}")
        return variable

    def _place(self, name):
        return f"v_{name}" if self.is_function else f"self.{name}"

    def value(self, node):
        """The Python code and the type of an expression."""
        kind, parts = node
        if kind == "constant":
            return self._constant(parts[0])
        if kind == "variable_name":
            return self._place(node.text), self.find(node.text).type
        if kind == "multi_element_variable":
            owner, member = (part.text for part in parts)
            output = self.units[self.find(owner).type].find(member, "output")
            return f"self.{owner}.{member}", output.type
        if kind == "function_call":
            return self._call(parts[0].text, [self.value(only) for _, (only,) in parts[1:]])
        if kind == "unary_expression" and len(parts) == 2:
            return self._unary(parts[0].text, self.value(parts[1]))
        if "expression" not in kind:
            raise RefusedError(f"{kind} is not supported")
        result = self.value(parts[0])
        for sign, operand in zip(parts[1::2], parts[2::2], strict=True):
            result = self._binary(sign.text, *_alike(result, self.value(operand)))
        return result

    def _constant(self, node):
        if node.kind == "duration" and len(node.parts) == 1:
            unit, (count,) = node.parts[0]
            return str(int(count.text) * _UNITS[unit]), "TIME"
        if node.kind == "real_literal":
            return repr(real(float(node.text))), "REAL"
        if node.text.lstrip("-").isdigit():
            return node.text, "literal"
        if node.text in ("TRUE", "FALSE"):
            return node.text.title(), "BOOL"
        raise RefusedError(f"the constant {node.text} is not supported")

    def _unary(self, sign, operand):
        if sign == "NOT":
            return f"(not {_as(operand, 'BOOL')})", "BOOL"
        if sign == "-" and operand[1] in ("literal", "REAL"):
            return f"-{operand[0]}", operand[1]
        raise RefusedError(f"{sign} is not supported on {operand[1]}")

    def _binary(self, sign, left, right, kind):
        if sign in _COMPARISONS:
            return f"({left} {_COMPARISONS[sign]} {right})", "BOOL"
        if kind not in _OPERANDS.get(sign, ()):
            raise RefusedError(f"{sign} is not supported on {kind}")
        if kind == "BOOL":  # a PLC works out both sides
            return f"({left} {'&' if sign == 'AND' else '|'} {right})", kind
        return _fitted(f"{left} {sign.replace('MOD', '%')} {right}", kind), kind

    def _call(self, name, arguments):
        if name == "MIN":
            left, right, kind = _alike(*arguments)
            return f"min({left}, {right})", kind
        (argument,) = arguments
        source, _, target = name.partition("_TO_")
        if name == "ABS":
            return f"abs({_as(argument, 'REAL')})", "REAL"
        if source in (*_INTEGERS, "REAL", "BOOL") and target in (*_INTEGERS, "REAL"):
            return _fitted(f"round({_as(argument, source)})", target), target
        if name not in self.units or not self.units[name].is_function:
            raise RefusedError(f"the function {name} is not supported")
        (given,) = self.units[name].inputs()
        return f"{name}({_as(argument, given.type)})", self.units[name].find(name).type

    def inputs(self):
        return [variable for variable in self.variables.values() if variable.section == "input"]

    def _statements(self, node):
        for statement in node.parts:
            kind, parts = statement
            if kind == "assignment_statement":
                target, _, expression = parts
                variable = self.find(target.text, "output", "local")
                yield f"{self._place(variable.name)} = {_as(self.value(expression), variable.type)}"
            elif kind == "function_call_statement":
                yield from self._invocation(*parts[0].parts)
            elif kind == "while_statement":
                yield from self._guarded("while", *parts)
            elif kind == "if_statement":
                yield from self._guarded("if", *parts[:2])
                for clause in parts[2:]:
                    *condition, body = clause.parts
                    yield from self._guarded("elif", condition[0] if condition else None, body)
            else:
                raise RefusedError(f"{kind} is not supported")

    def _guarded(self, word, condition, body):
        yield f"{word} {_as(self.value(condition), 'BOOL')}:" if condition else "else:"
        yield from (f" {line}" for line in self._statements(body))

    def _invocation(self, instance, *arguments):
        block = self.units[self.find(instance.text).type]
        for _, (name, expression) in arguments:
            code = _as(self.value(expression), block.find(name.text, "input").type)
            yield f"self.{instance.text}.{name.text} = {code}"
        yield f"self.{instance.text}.run(now)"

    def translate(self, body):
        starts = [
            f"{self._place(variable.name)} = {variable.initial}"
            for variable in self.variables.values()
            if not (self.is_function and variable.section == "input")
        ]
        if self.is_function:
            (given,) = self.inputs()
            yield from ("@cache", f"def {self.name}(v_{given.name}):")
            lines = (*starts, *self._statements(body), f"return v_{self.name}")
            yield from (f" {line}" for line in lines)
        else:
            yield from (f"class {self.name}:", f" __slots__ = {tuple(self.variables)}")
            for head, lines in (
                ("__init__(self)", starts),
                ("run(self, now)", self._statements(body)),
            ):
                yield f" def {head}:"
                yield from (f"  {line}" for line in lines)


class Library:
    """The units of one printed parse tree."""

    def __init__(self, printed):
        pins = ("IN", "BOOL", "input"), ("PT", "TIME", "input"), ("Q", "BOOL", "output")
        self.units = {"TON": Unit("TON", {}, {pin[0]: Variable(*pin) for pin in pins})}
        self._code = {"TON": _Timer, "real": real, "overflow": _overflow, "cache": cache}
        for node in _read_tree(printed).parts:
            name = next(part.text for part in node.parts if part.text != "FUNCTION_BLOCK")
            unit = Unit(name, self.units, is_function=node.kind == "function_declaration")
            if unit.is_function:
                kind = node.first("simple_specification").text
                unit.variables[name] = Variable(name, kind, "output", _ZEROS[kind])
            unit.declare(node)
            exec("\n".join(unit.translate(node.first("statement_list"))), self._code)
            self.units[name] = unit

    def start(self, name, before=None):
        """An instance with its variables as attributes, and `run(now)` for one scan.

        After a power cut, it has the retentive values of the instance `before`.
        """
        instance = self._code[name]()
        for variable in self.units[name].variables.values() if before else ():
            kept = getattr(before, variable.name)
            if variable.retained:
                setattr(instance, variable.name, kept)
            elif variable.type in self.units and variable.type != "TON":
                setattr(instance, variable.name, self.start(variable.type, kept))
        return instance
