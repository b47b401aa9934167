"""Whether JPs, SPs and TCs fit together: the handbook's section 1.4, checks 1 to 5, and what cannot be."""

from sfera.route.package.files import Document, Finding, check_package

__all__ = ["Document", "Finding", "check_package"]
