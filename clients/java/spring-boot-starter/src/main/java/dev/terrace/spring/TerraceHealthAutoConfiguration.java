package dev.terrace.spring;

import dev.terrace.client.TerraceClient;
import org.springframework.boot.autoconfigure.AutoConfiguration;
import org.springframework.boot.autoconfigure.condition.ConditionalOnBean;
import org.springframework.boot.autoconfigure.condition.ConditionalOnClass;
import org.springframework.boot.autoconfigure.condition.ConditionalOnMissingBean;
import org.springframework.boot.health.autoconfigure.contributor.ConditionalOnEnabledHealthIndicator;
import org.springframework.boot.health.contributor.HealthIndicator;
import org.springframework.context.annotation.Bean;

/** The health indicator {@code terrace}, if the app has Actuator. */
@AutoConfiguration(after = TerraceAutoConfiguration.class)
@ConditionalOnClass(HealthIndicator.class)
@ConditionalOnBean(TerraceClient.class)
@ConditionalOnEnabledHealthIndicator("terrace")
public final class TerraceHealthAutoConfiguration {
    @Bean
    @ConditionalOnMissingBean(name = "terraceHealthIndicator")
    HealthIndicator terraceHealthIndicator(TerraceClient client, TerraceProperties properties) {
        return new TerraceHealthIndicator(client, properties.healthTimeout());
    }
}
