"""The front door: it ends a device's connection, holds it to Appendix B, and passes on what is allowed."""
