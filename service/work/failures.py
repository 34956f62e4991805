"""What a user is told when work fails."""

from cpcscreen.engine.cluster_map import ClusterError
from cpcscreen.engine.kernels.codes import CompilerError
from cpcscreen.service.logs import logger
from cpcscreen.service.refusals import FULL_DISK, RefusedError
from cpcscreen.storage.errors import InputError, is_full_disk

# Those whose own message is for users.
EXPLAINED = (InputError, ClusterError, CompilerError, RefusedError)


def explain_failure(error: Exception) -> str:
    if isinstance(error, EXPLAINED):
        return str(error)
    if is_full_disk(error):
        logger.warning("A write failed: %s", error)
        return FULL_DISK
    if isinstance(error, MemoryError):
        return "The server ran out of memory."
    logger.error("Unexpected failure", exc_info=error)
    return f"An internal error occurred ({type(error).__name__}). The server's log has the details."


def as_refusal(error: Exception) -> RefusedError:
    return RefusedError(507 if is_full_disk(error) else 500, explain_failure(error))
