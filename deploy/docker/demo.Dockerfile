# Cyclone DDS's ddsperf, unmodified, behind the one prefix that an application needs.
FROM ttir-debian-ddsperf:local
COPY --from=ttir:local /usr/bin/ttir-agent /usr/bin/
USER 65532:65532
ENTRYPOINT ["ttir-agent", "exec", "--"]
