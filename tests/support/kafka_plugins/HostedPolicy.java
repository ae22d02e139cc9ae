import java.util.Map;
import java.util.Set;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** A policy on new topics in the manner of Confluent Cloud's. */
public class HostedPolicy implements CreateTopicPolicy {
    private static final Map<String, Long> LEAST =
            Map.of("segment.bytes", 52428800L, "segment.ms", 14400000L);
    private static final Set<String> FIXED = Set.of("min.cleanable.dirty.ratio");

    @Override
    public void validate(RequestMetadata request) {
        if (request.topic().startsWith("__")) {
            return;
        }
        if (request.topic().startsWith("forbidden")) {
            throw new PolicyViolationException("Topic names must not start with forbidden.");
        }
        request.configs().forEach((key, value) -> {
            if (FIXED.contains(key) || (LEAST.containsKey(key) && Long.parseLong(value) < LEAST.get(key))) {
                throw new PolicyViolationException("The value of " + key + " is not allowed.");
            }
        });
    }

    @Override
    public void configure(Map<String, ?> settings) {}

    @Override
    public void close() {}
}
