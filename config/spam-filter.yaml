# yaml-language-server: $schema=sketchd.schema.json
# Spam among reviews: count what a deny list catches, find the campaigns that it misses, and pass
# the rest on. `sketchd demo --send-to localhost:9092` sends records like this one:
#   {"ts": 1767225600000, "event": "review", "email": "u17@mail.example", "message": "Pours neatly"}

# The variables let the same file serve on a laptop, in the container and under systemd.
kafka:
  bootstrap_servers: ${KAFKA:-localhost:9092}
  group_id: sketchd-spam-filter
http:
  listen: ${SKETCHD_LISTEN:-127.0.0.1:9753}
checkpoint:
  directory: ${STATE_DIRECTORY:-state/spam-filter}

streams:
  shop:
    topics: [shop-events]
    time: ts
    fields:
      sender_domain: {from: email, transform: [email_domain, lower]}

monitors:
  deny_list:
    type: bloom
    description: Reviews from a listed mail domain
    field: sender_domain
    where: {event: review}
    keys_file: spam-domains.txt
    false_positive_rate: 0.000001 # the share of honest domains that are taken for listed ones
  worst_domains:
    type: top
    description: The listed domains that send most
    field: sender_domain
    where:
      sender_domain: {in_filter: deny_list}
    k: 5
    windows: [1h]
  campaigns:
    type: near_duplicates
    description: Nearly equal texts from domains that are not listed yet
    field: message
    where:
      event: review
      sender_domain: {not_in_filter: deny_list}
    threshold: 0.7
  clean_reviews:
    type: forward
    description: Reviews passed on
    topic: clean-reviews          # create it first
    where:
      event: review
      sender_domain: {not_in_filter: deny_list}
