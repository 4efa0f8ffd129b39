# docker build -t largestk .
# docker run --rm --init -v "$PWD:/data" largestk [-n RANKS] [COMMAND] [options]
FROM debian:trixie-slim
ENV LANG=C.UTF-8
WORKDIR /opt/largestk

# run.sh installs Python, the system libraries and the pinned wheels. The sources come later, so
# that a change to them keeps this layer.
COPY README* pyproject.toml requirements.lock run.sh ./
COPY scripts scripts
RUN mkdir app && touch app/__init__.py \
    && PIP_NO_CACHE_DIR=1 bash run.sh setup \
    && apt-get clean && rm -rf /var/lib/apt/lists/*

# Any user must be able to read the sources, whatever the umask of the checkout was.
COPY . .
RUN .venv/bin/python -m compileall -q app \
    && find . -path ./.venv -prune -o -exec chmod a+rX {} +

ENV PATH=/opt/largestk/.venv/bin:$PATH
WORKDIR /data
ENTRYPOINT ["bash", "/opt/largestk/scripts/container.sh"]
