import logging

from app.core.logs import _Text


def test_quoted_text_cannot_start_a_line_of_its_own():
    record = logging.makeLogRecord({"msg": "Refused: %s", "args": ("a\nERROR b\r\x1b\u2028é",)})

    assert _Text().format(record).endswith("Refused: a\\nERROR b\\r\\x1b\\u2028é")
