import java.util.Base64;
import java.util.List;
import java.util.Map;
import java.util.Set;
import javax.security.auth.callback.Callback;
import javax.security.auth.login.AppConfigurationEntry;
import org.apache.kafka.common.security.auth.AuthenticateCallbackHandler;
import org.apache.kafka.common.security.oauthbearer.OAuthBearerValidatorCallback;
import org.apache.kafka.common.security.oauthbearer.internals.secured.BasicOAuthBearerToken;

/** Takes a token of the form that Amazon MSK does, for one made-up key and region. It checks no signature. */
public class SignedUrlValidator implements AuthenticateCallbackHandler {
  public void handle(Callback[] callbacks) {
    if (callbacks[0] instanceof OAuthBearerValidatorCallback callback) {
      String url = new String(Base64.getUrlDecoder().decode(callback.tokenValue()));
      if (url.matches(".*Action=kafka-cluster%3AConnect.*Credential=MADEUP%2F\\d+%2Feu-west-1%2F.*Signature=.*")) {
        long now = System.currentTimeMillis();
        callback.token(new BasicOAuthBearerToken(callback.tokenValue(), Set.of(), now + 900000, "tocsin", now));
      } else {
        callback.error("invalid_token", null, null);
      }
    }
  }

  public void configure(Map<String, ?> settings, String mechanism, List<AppConfigurationEntry> entries) {}

  public void close() {}
}
