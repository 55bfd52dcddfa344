"""A receiver's side: from numbered pieces to files on its disk.

    receiver     takes each piece that passes its check, and sets the steps below in motion
    survey       looks at what has each name of the list already
    assembler    fills partial files, from the network and from what the disk has
    writer       gives whole files their names, and keeps the account of each entry
    finalize     makes hard links, has `delete` mirror the folders, and flushes

They reach the disk through `destination`, and its partial files through `staging`.
"""
