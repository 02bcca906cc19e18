package dev.terrace.jcache;

import java.lang.System.Logger.Level;
import java.lang.management.ManagementFactory;
import java.util.HashMap;
import java.util.Map;
import javax.cache.Cache;
import javax.cache.CacheException;
import javax.cache.configuration.CompleteConfiguration;
import javax.cache.management.CacheMXBean;
import javax.management.InstanceAlreadyExistsException;
import javax.management.JMException;
import javax.management.ObjectName;

/** A cache's two beans, on the platform's MBean server. */
final class Management {
    private final Cache<?, ?> cache;
    private final Map<String, ObjectName> registered = new HashMap<>();

    Management(Cache<?, ?> cache) {
        this.cache = cache;
    }

    void showStatistics(Statistics statistics, boolean shown) {
        show("CacheStatistics", statistics, shown);
    }

    void showConfiguration(CompleteConfiguration<?, ?> configuration, boolean shown) {
        show("CacheConfiguration", new ConfigurationBean(configuration), shown);
    }

    private synchronized void show(String type, Object bean, boolean shown) {
        var server = ManagementFactory.getPlatformMBeanServer();
        try {
            if (shown && !registered.containsKey(type)) {
                var name = new ObjectName("javax.cache:type=%s,CacheManager=%s,Cache=%s".formatted(
                        type, safe(cache.getCacheManager().getURI().toString()), safe(cache.getName())));
                registered.put(type, server.registerMBean(bean, name).getObjectName());
            } else if (!shown && registered.containsKey(type)) {
                server.unregisterMBean(registered.remove(type));
            }
        } catch (InstanceAlreadyExistsException e) {
            Errors.LOG.log(Level.WARNING, "another manager with the same URI has registered " + e.getMessage());
        } catch (JMException e) {
            throw new CacheException("cannot change the " + type + " bean of " + cache.getName(), e);
        }
    }

    private static String safe(String part) {
        return part.replaceAll("[,:=\n*?\"]", ".");
    }

    private record ConfigurationBean(CompleteConfiguration<?, ?> configuration) implements CacheMXBean {
        @Override
        public String getKeyType() {
            return configuration.getKeyType().getName();
        }

        @Override
        public String getValueType() {
            return configuration.getValueType().getName();
        }

        @Override
        public boolean isReadThrough() {
            return configuration.isReadThrough();
        }

        @Override
        public boolean isWriteThrough() {
            return configuration.isWriteThrough();
        }

        @Override
        public boolean isStoreByValue() {
            return configuration.isStoreByValue();
        }

        @Override
        public boolean isStatisticsEnabled() {
            return configuration.isStatisticsEnabled();
        }

        @Override
        public boolean isManagementEnabled() {
            return configuration.isManagementEnabled();
        }
    }
}
