"""A URL as the source. `Sender` takes its scanner and its reader from here.

address      tells a URL from a path. A local copy loads nothing else of this package
checks       refuses what cannot be sent, before any host is called
server       what every kind of server offers, and how its failures are put into words
web, hub, buckets    the kinds: HTTP, Hugging Face, and S3 and GCS, each through fsspec
scanner      lists the files, each at one version
downloader   fetches pieces ahead of the receivers' requests, into a bounded memory
reader       keeps the pieces' digests, so that the next transfer need not fetch them
"""
