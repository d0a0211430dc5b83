import logging

logger: logging.Logger

def follow_logger() -> int: ...
