"""What a user is told when work fails."""

from cpcscreen.engine.running import ClusterError
from cpcscreen.service.logs import logger
from cpcscreen.service.refusals import FULL_DISK
from cpcscreen.storage.errors import InputError, is_full_disk

GAVE_UP = "The server went down each time it worked on this, so it has stopped trying."


def explain_failure(error: Exception) -> str:
    if isinstance(error, InputError | ClusterError):
        return str(error)
    if is_full_disk(error):
        return FULL_DISK
    if isinstance(error, MemoryError):
        return "The server ran out of memory."
    logger.error("Unexpected failure", exc_info=error)
    return f"An internal error occurred ({type(error).__name__}). The server's log has the details."
