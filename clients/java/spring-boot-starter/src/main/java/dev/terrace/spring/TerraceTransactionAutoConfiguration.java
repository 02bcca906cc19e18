package dev.terrace.spring;

import dev.terrace.client.TerraceClient;
import org.springframework.beans.factory.ObjectProvider;
import org.springframework.boot.autoconfigure.AutoConfiguration;
import org.springframework.boot.autoconfigure.AutoConfigureOrder;
import org.springframework.boot.autoconfigure.condition.ConditionalOnBean;
import org.springframework.boot.autoconfigure.condition.ConditionalOnMissingBean;
import org.springframework.boot.transaction.autoconfigure.TransactionAutoConfiguration;
import org.springframework.boot.transaction.autoconfigure.TransactionManagerCustomizers;
import org.springframework.boot.transaction.jta.autoconfigure.JtaAutoConfiguration;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Configuration;
import org.springframework.core.Ordered;
import org.springframework.transaction.TransactionManager;

/** The bean {@code terraceTransactionManager}. It comes after the other managers, which would give way to it. */
@AutoConfiguration(
        after = {TerraceAutoConfiguration.class, JtaAutoConfiguration.class},
        afterName = {
            "org.springframework.boot.jdbc.autoconfigure.DataSourceTransactionManagerAutoConfiguration",
            "org.springframework.boot.hibernate.autoconfigure.HibernateJpaAutoConfiguration",
            "org.springframework.boot.r2dbc.autoconfigure.R2dbcTransactionManagerAutoConfiguration",
            "org.springframework.boot.data.neo4j.autoconfigure.DataNeo4jAutoConfiguration",
            "org.springframework.boot.kafka.autoconfigure.KafkaAutoConfiguration"
        },
        before = TransactionAutoConfiguration.class)
@AutoConfigureOrder(Ordered.LOWEST_PRECEDENCE)
@ConditionalOnBean(TerraceClient.class)
public final class TerraceTransactionAutoConfiguration {
    private static final String NAME = "terraceTransactionManager";

    /** Beside another manager it is found only by its name. */
    @Configuration(proxyBeanMethods = false)
    @ConditionalOnBean(TransactionManager.class)
    @ConditionalOnMissingBean(value = TerraceTransactionManager.class, name = NAME)
    static final class Beside {
        @Bean(name = NAME, defaultCandidate = false)
        TerraceTransactionManager namedTerraceTransactionManager(
                TerraceClient client, ObjectProvider<TransactionManagerCustomizers> customizers) {
            return create(client, customizers);
        }
    }

    @Configuration(proxyBeanMethods = false)
    @ConditionalOnMissingBean(value = TransactionManager.class, name = NAME)
    static final class Alone {
        @Bean(NAME)
        TerraceTransactionManager defaultTerraceTransactionManager(
                TerraceClient client, ObjectProvider<TransactionManagerCustomizers> customizers) {
            return create(client, customizers);
        }
    }

    private static TerraceTransactionManager create(
            TerraceClient client, ObjectProvider<TransactionManagerCustomizers> customizers) {
        var manager = new TerraceTransactionManager(client);
        customizers.ifAvailable(all -> all.customize(manager));
        return manager;
    }
}
