"""Files and folders as numbered pieces, and those pieces as files again.

`send/` is the source's side and `receive/` a receiver's. The modules here serve both: `manifest`
and `listing` say what a transfer holds, `numbering` where each piece belongs, and `checksums`
whether a piece is the right one.
"""
