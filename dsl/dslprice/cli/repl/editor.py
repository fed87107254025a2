"""Line editing on prompt_toolkit: highlighting, completion, suggestions from the history, and several lines."""

from __future__ import annotations

import sys
from collections.abc import Callable

from prompt_toolkit import PromptSession
from prompt_toolkit.auto_suggest import AutoSuggestFromHistory
from prompt_toolkit.filters import has_focus
from prompt_toolkit.history import History
from prompt_toolkit.key_binding import KeyBindings, KeyPressEvent
from prompt_toolkit.lexers import PygmentsLexer
from prompt_toolkit.output import ColorDepth
from prompt_toolkit.styles import Style

from dslprice.cli import terminal
from dslprice.cli.repl.commands import status
from dslprice.cli.repl.completion import LanguageCompleter
from dslprice.cli.repl.session import Session
from dslprice.language.syntax.source import is_unfinished
from dslprice_grammar.lexer import ContractLexer

PROMPT = "dslprice> "
CONTINUATION = "     ...> "

# The terminal's own sixteen colours suit both a light and a dark background.
_STYLE = {
    "prompt": "bold",
    "bottom-toolbar": "noreverse ansibrightblack",
    "pygments.keyword": "ansimagenta bold",
    "pygments.operator.word": "ansimagenta bold",
    "pygments.name.function": "ansiblue bold",
    "pygments.name.class": "ansigreen bold",
    "pygments.name.builtin": "ansiblue",
    "pygments.name.label": "bold",
    "pygments.literal": "ansicyan",
    "pygments.literal.string": "ansiyellow",
    "pygments.comment": "ansibrightblack",
    "pygments.error": "ansired",
}


def editor(session: Session, history: History) -> Callable[[], str]:
    """The function that reads one whole input."""
    prompt = PromptSession[str](
        [("class:prompt", PROMPT)],
        multiline=True,
        prompt_continuation=CONTINUATION,
        history=history,
        auto_suggest=AutoSuggestFromHistory(),
        enable_history_search=True,
        enable_suspend=True,
        enable_open_in_editor=True,
        tempfile_suffix=".opt",
        completer=LanguageCompleter(session),
        complete_while_typing=False,
        lexer=PygmentsLexer(ContractLexer),
        key_bindings=_keys(),
        bottom_toolbar=lambda: status(session),
        style=Style.from_dict(_STYLE),
        include_default_pygments_style=False,
        color_depth=None if terminal.has_colour(sys.stdout) else ColorDepth.MONOCHROME,
    )
    # Without the cursor's position only the toolbar is lost, which is not worth a warning.
    prompt.app.renderer.cpr_not_supported_callback = None
    return prompt.prompt


def _keys() -> KeyBindings:
    keys = KeyBindings()
    editing = has_focus("DEFAULT_BUFFER")

    @keys.add("enter", filter=editing)
    def enter(event: KeyPressEvent) -> None:
        """Take the chosen completion; or go on while a bracket is open, until two blank lines give up on it."""
        buffer = event.current_buffer
        if buffer.complete_state and buffer.complete_state.current_completion:
            buffer.complete_state = None
        elif is_unfinished(buffer.text) and not _ends_blank(buffer.text):
            buffer.newline(copy_margin=False)
        else:
            buffer.validate_and_handle()

    @keys.add("escape", "enter", filter=editing)
    def another_line(event: KeyPressEvent) -> None:
        event.current_buffer.newline()

    return keys


def _ends_blank(text: str) -> bool:
    return text.replace(" ", "").endswith("\n\n")
