# The one image of a testbed: nodes, coordinator and operator differ only in their command.
FROM python:3.11-slim

ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore \
    PYTHONUNBUFFERED=1

RUN useradd --uid 10001 --no-create-home --home-dir /data braidcast \
    && install -d -o braidcast -g braidcast -m 700 /data

# The dependencies have a layer of their own, which a change to the code leaves in the cache.
COPY pyproject.toml constraints.txt /src/
RUN python -c "import tomllib; \
print(*tomllib.load(open('/src/pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" \
    >/src/requirements.txt && pip install -c /src/constraints.txt -r /src/requirements.txt

COPY . /src/
RUN pip install --no-deps /src && rm -rf /src

# A new volume takes the owner of the folder that it is mounted on. With these folders, even the
# container that fills the volumes can do without root.
ARG VOLUMES=""
RUN for name in $VOLUMES; do install -d -o braidcast -g braidcast -m 700 "/volumes/$name"; done

USER 10001:10001
WORKDIR /data
CMD ["braidcast", "--help"]
