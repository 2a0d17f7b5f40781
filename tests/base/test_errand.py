import subprocess
import sys

PROGRAM = """
import queue
from scipy import sparse
from scipy.sparse.linalg import splu
from peeropt.base import errand

errand.GRACE_SECONDS = 200
factors, inbox = queue.SimpleQueue(), queue.SimpleQueue()
work = errand.Errand(lambda: (factors.put(splu(sparse.eye(3, format="csc"))), inbox.get()), "work")
kept = factors.get()
print("done")
work.abandon()
inbox.put(None)
"""


def test_a_program_ends_cleanly_just_after_it_gives_up_work_that_has_factorised():
    ended = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, timeout=300)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "done\n", "")
