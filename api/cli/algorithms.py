"""`peeropt algorithms`."""

import inspect
import textwrap

_GROUPS = {
    ("consensus", "coupled"): "For both problem forms",
    ("coupled",): "For coupled problems",
    ("consensus",): "For consensus problems",
}
_WIDTH = 100


def algorithms() -> None:
    """List the methods, with the problems, links and faults that each can take."""
    from ...agents.methods.registry import METHODS
    from ...base.configuring import option_fields
    from ...experiments.methods import takes_lossy_links

    margin = max(map(len, METHODS)) + 4
    for forms, heading in _GROUPS.items():
        print(f"{heading}:\n")
        for name, method in METHODS.items():
            if tuple(sorted(method.forms)) != forms:
                continue
            links = (
                "two-way" if method.two_way else "directed or two-way",
                "fixed" if method.static else "fixed or changing",
                "reliable or lossy" if takes_lossy_links(method) else "reliable",
            )
            summary = (inspect.getdoc(method) or "").splitlines()[0]
            facts = (summary, f"links:   {'; '.join(links)}", f"options: {', '.join(option_fields(method)) or 'none'}")
            lines = [line for fact in facts for line in textwrap.wrap(fact, _WIDTH - margin)]
            print(f"  {name}".ljust(margin) + f"\n{' ' * margin}".join(lines), end="\n\n")
    print("Each method takes every fault on the links that it allows. Choose with --set algorithm.name=NAME.")
