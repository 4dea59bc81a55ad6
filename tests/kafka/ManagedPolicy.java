import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** A topic policy such as managed clusters have. A topic with "tight" in its name may not raise its size limit. */
public class ManagedPolicy implements CreateTopicPolicy {
  public void validate(RequestMetadata request) {
    if (request.topic().startsWith("__")) {
      return;
    }
    Map<String, String> settings = request.configs();
    long most = request.topic().contains("tight") ? 0 : 8 << 20;
    if (Long.parseLong(settings.getOrDefault("max.message.bytes", "0")) > most) {
      throw new PolicyViolationException("max.message.bytes is too large");
    }
    if (Long.parseLong(settings.getOrDefault("segment.ms", "14400000")) < 14400000) {
      throw new PolicyViolationException("segment.ms is too small");
    }
    if (settings.containsKey("segment.bytes")) {
      throw new PolicyViolationException("segment.bytes cannot be set");
    }
  }

  public void configure(Map<String, ?> settings) {}

  public void close() {}
}
