# Both commands, static, and nothing else. scripts/images.sh compiles them and builds this.
FROM scratch AS empty
WORKDIR /empty

FROM scratch
COPY bin/image/ttir bin/image/ttir-agent /usr/bin/
COPY --from=empty --chown=65532:65532 /empty /var/lib/ttir
ENV PATH=/usr/bin HOME=/var/lib/ttir TTIR_DATA_DIR=/var/lib/ttir
USER 65532:65532
EXPOSE 7370 7380
ENTRYPOINT ["ttir"]
CMD ["--help"]
