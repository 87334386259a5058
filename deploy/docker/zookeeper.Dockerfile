# Stands in for the official ZooKeeper image where no registry can be reached.
FROM ttir-debian-zookeeper:local
COPY zookeeper.sh /usr/local/bin/zkServer.sh
RUN ["bash", "-ec", "ln -s zkServer.sh /usr/local/bin/zkCli.sh; install -d -o 1000 -g 1000 /conf /data /datalog"]
USER 1000:1000
EXPOSE 2181
CMD ["zkServer.sh"]
