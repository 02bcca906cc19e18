package dev.terrace.jcache.tck;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.logging.Logger;
import org.junit.platform.engine.TestExecutionResult;
import org.junit.platform.engine.support.descriptor.MethodSource;
import org.junit.platform.launcher.TestExecutionListener;
import org.junit.platform.launcher.TestIdentifier;
import org.junit.platform.launcher.TestPlan;

/** Counts results. JUnit takes a test that the kit excludes for passed, and only the kit's log tells them apart. */
final class Tally implements TestExecutionListener {
    private static final String MAY_BE_EXCLUDED =
            ".*(StoreByReference|\\.annotation\\.Interception|CachingTest#dummyTest).*";

    private final List<String> excluded = new ArrayList<>();
    private final List<String> failed = new ArrayList<>();
    private int passed;
    private volatile boolean excluding;

    @Override
    public void testPlanExecutionStarted(TestPlan plan) {
        Logger.getLogger("").addHandler(new java.util.logging.Handler() {
            @Override
            public void publish(java.util.logging.LogRecord line) {
                if (String.valueOf(line.getMessage()).contains("EXCLUDING TEST")) {
                    excluding = true;
                }
            }

            @Override
            public void flush() {}

            @Override
            public void close() {}
        });
    }

    @Override
    public void executionSkipped(TestIdentifier test, String reason) {
        excluded.add(name(test));
    }

    @Override
    public void executionFinished(TestIdentifier test, TestExecutionResult result) {
        if (result.getStatus() == TestExecutionResult.Status.FAILED) {
            failed.add(name(test));
        } else if (excluding || result.getStatus() == TestExecutionResult.Status.ABORTED) {
            excluded.add(name(test));
        } else if (test.isTest()) {
            passed++;
        }
        excluding = false;
    }

    void conclude(Path summary) throws IOException {
        if (passed + failed.size() + excluded.size() == 0) {
            // A session that only discovers. If there is no other, Surefire fails the build.
            return;
        }
        var lines = new ArrayList<String>();
        lines.add("%d passed, %d failed, %d excluded".formatted(passed, failed.size(), excluded.size()));
        failed.forEach(test -> lines.add("failed " + test));
        excluded.forEach(test -> lines.add("excluded " + test));
        Files.write(summary, lines);
        List<String> required = excluded.stream().filter(test -> !test.matches(MAY_BE_EXCLUDED)).toList();
        if (passed == 0 || !required.isEmpty()) {
            throw new IllegalStateException(lines.get(0) + "; excluded and not optional: " + required);
        }
    }

    private static String name(TestIdentifier test) {
        return test.getSource().orElse(null) instanceof MethodSource method
                ? method.getClassName() + "#" + method.getMethodName()
                : test.getUniqueId();
    }
}
