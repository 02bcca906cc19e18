package dev.terrace.jms;

import jakarta.jms.ConnectionFactory;
import java.nio.file.Path;
import org.apache.activemq.artemis.core.config.impl.ConfigurationImpl;
import org.apache.activemq.artemis.core.server.ActiveMQServer;
import org.apache.activemq.artemis.core.server.ActiveMQServers;
import org.apache.activemq.artemis.core.server.JournalType;
import org.apache.activemq.artemis.jms.client.ActiveMQConnectionFactory;

/** An embedded broker, which keeps its messages over a restart. */
final class Artemis {
    final String url;
    private final Path folder;
    private ActiveMQServer server;

    Artemis(Path folder, String url) throws Exception {
        this.folder = folder;
        this.url = url;
        start();
    }

    ConnectionFactory connections() {
        return new ActiveMQConnectionFactory(url);
    }

    void start() throws Exception {
        var configuration = new ConfigurationImpl()
                .addAcceptorConfiguration("test", url)
                .setSecurityEnabled(false)
                .setJMXManagementEnabled(false)
                .setJournalType(JournalType.NIO)
                .setJournalFileSize(1 << 20)
                .setJournalDatasync(false)
                .setMaxDiskUsage(-1);
        configuration.setBrokerInstance(folder.toFile());
        server = ActiveMQServers.newActiveMQServer(configuration, true);
        server.start();
    }

    void stop() throws Exception {
        server.stop();
    }
}
