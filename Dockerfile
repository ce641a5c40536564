ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
WORKDIR /source
COPY . .
# [spectral] adds ducc0, which is under the GPL.
ARG EXTRAS=""
RUN python -m venv /opt/auxstage && /opt/auxstage/bin/pip install --no-cache-dir ".${EXTRAS}"

# The wheels bring eccodes, HDF4, HDF5 and libpq with them.
FROM ${BASE}
COPY --from=build /opt/auxstage /opt/auxstage
RUN useradd --uid 10001 --user-group --home-dir /tmp --no-create-home auxstage \
    && install --directory --owner auxstage --group auxstage /data
ENV PATH=/opt/auxstage/bin:$PATH AUXSTAGE_DATA=/data AUXSTAGE_HOST=0.0.0.0
# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
ENTRYPOINT ["auxstage"]
CMD ["serve"]
