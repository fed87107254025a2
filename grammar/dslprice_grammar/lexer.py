"""Highlighting for contract files. Like the grammar it names no product: words and models are known by their place."""

import re
from typing import Any, ClassVar

from pygments.lexer import RegexLexer, bygroups, default, include
from pygments.token import Comment, Keyword, Literal, Name, Number, Operator, Punctuation, String, Text, Whitespace

_NAME = r"[^\W\d]\w*"
_WORD = rf"{_NAME}(?:-{_NAME})*"
_ENDS = r"(?![\w-]|\s*=(?!=))"
"""A name followed by "=" is never a keyword."""
_CLAUSE_KEYWORDS = (
    "keeps|let|sets?|issuer|pays|costs|per|year|may|stop|for|ends|with|starts|when|anytime|from|to|at|expiry|dates?"
)
_BUILT_IN = "max|min|sum|mean|abs|exp|log|sqrt|N|call|put"
_PATHS = "average|geometric_average|maximum|minimum"


class ContractLexer(RegexLexer):
    name = "dslprice"
    aliases = ("dslprice", "opt")
    filenames = ("*.opt",)
    mimetypes = ("text/x-dslprice",)
    flags = re.IGNORECASE | re.MULTILINE

    tokens: ClassVar[dict[str, list[Any]]] = {
        "root": [
            (r"[\s;]+", Whitespace),
            (r"#.*", Comment.Single),
            (r":(?:load|save!?|plot|help|engines|format)\b", Keyword.Pseudo, "argument"),
            (r":[\w?]*", Keyword.Pseudo),
            (r'([^\W\d][\w.-]*|"(?:[^"\\\n]|\\.)*")([^\S\n]*)(:)', bygroups(Name.Label, Whitespace, Punctuation)),
            (r"""include(?=\s*["'])""", Keyword, "rest"),
            (rf"(contract)(\s+)({_WORD})", bygroups(Keyword, Whitespace, Name.Function), "rest"),
            (r"(calendar)([^\S\n]+)(\w+)(?=[^\S\n]*(?:[;#]|$))", bygroups(Keyword, Whitespace, Name.Constant)),
            (rf"(?:let|today|contract){_ENDS}", Keyword, "rest"),
            (rf"(?!(?:on|using){_ENDS}){_WORD}(?![\w-]|\s*=)", Name.Function),
            default("rest"),
        ],
        "argument": [(r".+", Text), default("#pop")],
        "rest": [
            (r";", Punctuation, "#pop"),
            (r"\n", Whitespace, "#pop"),
            (rf"(on)(\s+)({_WORD})", bygroups(Keyword, Whitespace, Name.Class)),
            (r"(on)(\s*)(\[)", bygroups(Keyword, Whitespace, Punctuation), "models"),
            (rf"using{_ENDS}", Keyword, ("#pop", "engines")),
            (rf"on{_ENDS}", Keyword),
            (r"\{", Punctuation, "clauses"),
            (rf"(?!(?:{_BUILT_IN})\(){_NAME}(?=\()", Name.Class),
            include("value"),
        ],
        "models": [(r"\]", Punctuation, "#pop"), (_WORD, Name.Class), include("nested")],
        "engines": [(r"(?=[;\n])", Text, "#pop"), (_WORD, Name.Class), include("value")],
        "clauses": [(r"\}", Punctuation, "#pop"), (rf"(?:{_CLAUSE_KEYWORDS}){_ENDS}", Keyword), include("nested")],
        "brackets": [
            (r"[)\]]", Punctuation, "#pop"),
            (rf"(?:dates?|from){_ENDS}", Keyword),
            (rf"{_NAME}\[[\d, ]+\](?=\s*=(?!=))", Name.Attribute),
            (rf"(?!(?:{_BUILT_IN}|{_PATHS})\(){_NAME}(?=\(\s*{_NAME}\s*=(?!=))", Name.Class),
            include("nested"),
        ],
        "nested": [(r"\n", Whitespace), (r";", Punctuation), (rf"(?:{_PATHS}){_ENDS}", Name.Builtin), include("value")],
        "value": [
            (r"[^\S\n]+", Whitespace),
            (r"#.*", Comment.Single),
            (r""""(?:[^"\\\n]|\\.)*"?|'[^'\n]*'?""", String),
            (r"\d{4}-\d\d-\d\d", Literal.Date),
            (r"(?:\d+(?:\.\d+)?|\.\d+)(?:e[+-]?\d+)?(?: ?%|(?:bp|bd|[dwmy])\b)?", Number),
            (rf"{_NAME}(?=\s*=(?!=))", Name.Attribute),
            (r"fitted\s+to\b", Keyword),
            (r"every(?=\s+\.?\d)|(?<=[\w)]\s)(?:from|to)(?=\s+(?!(?:on|using)\b)[\w.(])", Keyword),
            (r"(?:if|then|else|and|or|step)\b", Operator.Word),
            (r"(?:forever|true|false)\b|\?", Keyword.Constant),
            (rf"(?:{_BUILT_IN})(?=\s*\()", Name.Builtin),
            (_NAME, Name),
            (r"[(\[]", Punctuation, "brackets"),
            (r"\.\.|[<>=!]=|[-+*/^<>=−–×]", Operator),
            (r"[,:)\]}]", Punctuation),
        ],
    }
