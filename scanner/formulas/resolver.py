"""Name resolution: from lexemes to tokens in which every name is declared and every sign is written out."""

from collections import deque
from collections.abc import Iterable, Iterator

from lark import Token

from scanner.formulas import diagnostics
from scanner.formulas.implicit_products import Part, bracketed, with_explicit_signs
from scanner.formulas.indices import Indices
from scanner.formulas.lexer import CASES, ENDS_VALUE, NO_LEXEME, Lexeme, cases_of, lex, normalise_markup
from scanner.formulas.names import spelled_out
from scanner.formulas.operations import YIELDING, function_named
from scanner.formulas.sites import Offset, SiteIndices
from scanner.formulas.symbol_table import Factor, SymbolTable, function_in

_BRACKET_FUNCTIONS = {"|": "abs", "⌊": "floor", "⌈": "ceil"}


def resolve_tokens(text: str, symbols: SymbolTable) -> list[Token]:
    """Return the tokens of a formula, or refuse it with every place that has two readings."""
    resolver = _Resolver(text, symbols)
    lexemes = lex(text)
    tokens = resolver.sequence(lexemes)
    resolver.check_equation_number(lexemes)
    resolver.ambiguities.refuse()
    return tokens


class _Resolver:
    def __init__(self, text: str, symbols: SymbolTable) -> None:
        self._text, self._symbols = text, symbols
        self.ambiguities = diagnostics.Ambiguities(text)
        self._indices = Indices(text, symbols, self.ambiguities)
        self._sites = SiteIndices(text, symbols, self.ambiguities)

    def sequence(self, lexemes: Iterable[Lexeme]) -> list[Token]:
        """Resolve the lexemes between one pair of brackets."""
        rest = deque(normalise_markup(lexemes, self._text))
        parts: list[Part] = []
        while rest:
            lexeme = rest.popleft()
            if lexeme.kind in ("WORD", "SYMBOL"):
                parts += self._word(lexeme, rest, parts[-1].kind if parts else "")
            elif parts and parts[-1].kind in ("NAME", "CLOSED") and (site := self._sites.after_value(lexeme)):
                parts[-1] = self._at_site(parts[-1], site, lexeme.end)
            else:
                parts.append(self._other(lexeme, rest))
        return with_explicit_signs(parts, self._text, self._symbols.notation.time, self.ambiguities)

    def check_equation_number(self, lexemes: tuple[Lexeme, ...]) -> None:
        """Refuse a last factor such as (1.5), which may be the number of the equation."""
        if len(lexemes) > 1 and lexemes[-1].text == "(" and [p.kind for p in lexemes[-1].inner] == ["NUMBER"]:
            before, last = lexemes[-2:]
            is_value = before.kind in ENDS_VALUE and not function_in(before.text)
            if is_value and before.end < last.start:
                cause = "this has two readings. Remove it if it numbers the equation, or write * before it."
                self.ambiguities.add(last.start, cause)

    def _cases(self, group: Lexeme) -> tuple[Token, ...]:
        """LaTeX's cases, as where(condition, value, where(…)). The last holds where no other does."""
        *rows, (last, _) = cases_of(group, self._text)
        tokens, comma = self.sequence(last), Token("_COMMA", ",", group.start)
        for value, condition in reversed(rows):
            arguments = [*self.sequence(condition), comma, *self.sequence(value), comma, *tokens]
            tokens = [Token("FUNCTION", "where", group.start), *bracketed(arguments, group.start, group.end)]
        return bracketed(tokens, group.start, group.end)

    def _other(self, lexeme: Lexeme, rest: deque[Lexeme]) -> Part:
        start = lexeme.start
        match lexeme.kind:
            case "GROUP" if lexeme.text == CASES:
                return Part("CLOSED", self._cases(lexeme), start, lexeme.end)
            case "GROUP":
                function = [
                    Token("FUNCTION", name, start) for name in [_BRACKET_FUNCTIONS.get(lexeme.text)] if name
                ]
                return Part("CLOSED", (*function, *self._group(lexeme)), start, lexeme.end)
            case "FRACTION":
                above, below = self._argument(lexeme, rest), self._argument(lexeme, rest)
                quotient = [*self._group(above), Token("OVER", "/", start), *self._group(below)]
                return Part("CLOSED", bracketed(quotient, start, below.end), start, below.end)
            case "RADICAL":
                degree = rest.popleft() if _first(rest).text == "[" else None
                under = self._argument(lexeme, rest)
                return Part("CLOSED", self._root(under, degree, start), start, under.end)
            case "LOWERED":
                raise diagnostics.error_at(
                    self._text, start, "a subscript goes straight after its name, as in x_n^2."
                )
            case "PRIME":
                raise diagnostics.error_at(self._text, start, diagnostics.STRAY_SIGNS["'"])
        kind = "_COMMA" if lexeme.kind == "COMMA" else lexeme.kind
        return Part(lexeme.kind, (Token(kind, lexeme.text, start),), start, lexeme.end)

    def _group(self, group: Lexeme) -> tuple[Token, ...]:
        return bracketed(self.sequence(group.inner), group.start, group.end)

    def _argument(self, command: Lexeme, rest: deque[Lexeme]) -> Lexeme:
        """What a command of LaTeX applies to: a group, or one character or symbol."""
        lexeme = _first(rest)
        if lexeme.kind == "GROUP" and lexeme.text in "{(":
            return rest.popleft()
        if lexeme.kind == "SYMBOL" or (lexeme.kind in ("WORD", "NUMBER") and len(lexeme.text) == 1):
            return Lexeme("GROUP", "{", lexeme.start, lexeme.end, (rest.popleft(),))
        raise diagnostics.error_at(
            self._text, command.start, "put what this applies to in braces, as in \\frac{a}{b} or \\sqrt{x}."
        )

    def _root(self, under: Lexeme, degree: Lexeme | None, start: int) -> tuple[Token, ...]:
        if degree is None or [lexeme.text for lexeme in degree.inner] == ["3"]:
            return (Token("FUNCTION", "cbrt" if degree else "sqrt", start), *self._group(under))
        exponent = [Token("NUMBER", "1", start), Token("OVER", "/", start), *self._group(degree)]
        power = [*self._group(under), Token("POWER", "^", start), *bracketed(exponent, start, under.end)]
        return bracketed(power, start, under.end)

    def _word(self, lexeme: Lexeme, rest: deque[Lexeme], before: str) -> Iterator[Part]:
        """Resolve a word as a call, a component such as x(2), a name with any index, or a product."""
        lexeme, site = self._sites.in_subscript(lexeme, rest)
        word, following = lexeme.text, _first(rest)
        bracket = following if following.kind == "GROUP" and following.text in "([" else None
        if bracket and (measure := self._measure_called(word)):
            tokens = Token("MEASURE", measure, lexeme.start), *self._group(rest.popleft())
            yield Part("CLOSED", tokens, lexeme.start, bracket.end)
            return
        if function := self._function_called(lexeme, following, before):
            yield self._call(function, lexeme.start, lexeme.end, rest)
            return
        if bracket and not site and (component := self._indices.component(word, bracket)):
            rest.popleft()
            yield Part("NAME", (Token("NAME", component, lexeme.start),), lexeme.start, bracket.end)
            return
        *leading, last = self._factors(lexeme, following)
        start = lexeme.start
        for factor in leading:
            yield self._value(factor, factor.shift, start, start + len(factor.typed))
            start += len(factor.typed)
        if last.kind == "FUNCTION":
            yield self._call(last.name, start, lexeme.end, rest)
        elif leading and bracket and (component := self._indices.component(last.typed, bracket)):
            yield Part("NAME", (Token("NAME", component, start),), start, rest.popleft().end)
        else:
            following, site = _first(rest), self._sites.in_brackets(last.name, site, rest)
            value = self._with_index(last, start, lexeme, rest)
            end = following.end if site and following is not _first(rest) else lexeme.end
            yield self._at_site(value, site, end)

    def _at_site(self, value: Part, site: Offset, end: int) -> Part:
        tokens = (*value.tokens, *self._sites.tokens(site, value.start))
        return value._replace(tokens=tokens, end=max(value.end, end))

    def _measure_called(self, word: str) -> str | None:
        """The function of a whole orbit that the word names. A declared name must match it in case."""
        name = word if self._symbols.declared(word) else word.lower()
        return name if name in self._symbols.measures else None

    def _function_called(self, lexeme: Lexeme, following: Lexeme, before: str) -> str | None:
        """The function that the word calls. Before a round bracket, it wins over a value so named."""
        word = lexeme.text
        if word == "mod" and following.kind != "GROUP" and not self._symbols.declared(word):
            raise diagnostics.error_at(self._text, lexeme.start, diagnostics.REMAINDER_HINT)
        if lexeme.kind == "SYMBOL" and word == "gamma":
            return None
        if not self._symbols.declared(word):
            is_called = word != "gamma" or following.kind == "GROUP"
            function = function_in(word) or self._symbols.site_function(word)
            return "where" if word == "If" else function if is_called else None
        if lexeme.kind == "SYMBOL" or following.text != "(" or not (function := function_named(word)):
            return None
        if function in YIELDING:
            return None
        if function == "gamma" and following.start > lexeme.end:
            cause = f"this is read as a product, {word}*(…). For the gamma function, leave out the space."
            diagnostics.warn_at(self._text, following.start, cause)
            return None
        # After a division sign a product would need brackets, so that is the function beyond doubt.
        if function == "gamma" and before != "OVER":
            cause = (
                f"this is read as the gamma function. Write Gamma(…) for that, or {word}*(…) for a product."
            )
            diagnostics.warn_at(self._text, lexeme.start, cause)
        return function

    def _call(self, function: str, start: int, end: int, rest: deque[Lexeme]) -> Part:
        name, power = Token("FUNCTION", function, start), self._power_of_function(function, rest)
        if _first(rest).kind != "GROUP" or _first(rest).text in _BRACKET_FUNCTIONS:
            return Part("FUNCTION", (name, *power), start, end)
        group = rest.popleft()
        tokens = (name, *self._group(group), *power)
        return Part("CLOSED", bracketed(tokens, start, group.end) if power else tokens, start, group.end)

    def _power_of_function(self, function: str, rest: deque[Lexeme]) -> tuple[Token, ...]:
        """The 2 of sin²(x)."""
        if _first(rest).kind not in ("POWER", "SUPERSCRIPT"):
            return ()
        sign = rest.popleft()
        exponent = rest.popleft() if sign.kind == "POWER" and rest else sign
        digits = "".join(lexeme.text for lexeme in exponent.inner or [exponent])
        if not digits.isdigit():
            cause = f"write {function}(x)^-1 for a power, or name the inverse function, as in asin(x)."
            raise diagnostics.error_at(self._text, sign.start, cause)
        return Token("POWER", "^", sign.start), Token("NUMBER", spelled_out(digits), sign.start)

    def _factors(self, lexeme: Lexeme, following: Lexeme) -> tuple[Factor, ...]:
        """The word as one name, or as the only product of names that spells it."""
        word, raised, applied = lexeme.text, following.kind == "POWER", following.kind == "GROUP"
        if lexeme.kind == "SYMBOL" and word == "e" and raised:
            return (Factor("EULER", "e"),)
        if factor := self._symbols.factor(word, raised, applied and word != "gamma"):
            return (factor,)
        ways = self._symbols.segmentations(word, raised, applied) if lexeme.kind == "WORD" else []
        if not ways:
            raise diagnostics.error_at(
                self._text, lexeme.start, diagnostics.explain_unknown_name(word, applied, self._symbols)
            )
        readings = ["*".join(factor.typed for factor in way) for way in ways]
        if any(factor.kind == "UNDECLARED" for factor in ways[-1]):
            other = next(factor.name for factor in ways[-1] if factor.kind == "UNDECLARED")
            readings[1] = (
                f"{other}(…)" if function_named(other) and other != "gamma" else f"give {other} a value"
            )
        notation = self._symbols.notation
        for left, right in zip(ways[0], ways[0][1:], strict=False):
            if left.name in notation.variables and left.shift is None and self._symbols.is_index(right.name):
                readings.append(f"{left.typed}_{right.typed} if that is an index")
            elif left.name in notation.changing and right.name in notation.sites:
                readings.append(f"{left.typed}_{right.typed} if that is the site")
        if len(readings) > 1:
            self.ambiguities.add(
                lexeme.start, f"'{word}' has two readings. Write {readings[0]}, or {readings[1]}."
            )
        return ways[0]

    def _with_index(self, factor: Factor, start: int, lexeme: Lexeme, rest: deque[Lexeme]) -> Part:
        """Resolve the last name of a word, and consume any prime or index that follows it."""
        shift, end, following = factor.shift, lexeme.end, _first(rest)
        if factor.kind == "NAME" and shift is None:
            if following.kind == "PRIME" and factor.name in self._symbols.notation.variables:
                shift, end = self._symbols.notation.lead, rest.popleft().end
            elif following.kind == "GROUP" and following.text in "([":
                shift = self._indices.shift_in(factor.name, following)
                end = end if shift is None else rest.popleft().end
            elif factor.name == "e" and following.kind == "POWER" and not _is_number(rest):
                cause = (
                    "e is a name of this file, so this is its power and not the exponential. "
                    "Write exp(…) for the exponential, or pow(e, …) for the power."
                )
                diagnostics.warn_at(self._text, start, cause)
        elif shift == 0 and following.start == end and len(rest) > 1:
            self._indices.check_unbraced_shift(factor, following, rest[1])
        return self._value(factor, shift, start, end)

    def _value(self, factor: Factor, shift: int | None, start: int, end: int) -> Part:
        if factor.kind == "NAME":
            self._indices.warn_of_site(factor, start)
            return Part("NAME", self._indices.tokens(factor.name, shift, start), start, end)
        return Part(factor.kind, (Token(factor.kind, factor.name, start),), start, end)


def _first(lexemes: deque[Lexeme]) -> Lexeme:
    return lexemes[0] if lexemes else NO_LEXEME


def _is_number(power: deque[Lexeme]) -> bool:
    """Whether the power that these lexemes begin with has a plain number as its exponent, as e^2 has."""
    return len(power) > 1 and [lexeme.kind for lexeme in power[1].inner or [power[1]]] == ["NUMBER"]
