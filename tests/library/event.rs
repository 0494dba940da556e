use coinhook::{Event, Json, Platform, legacy::Details};
use serde::{Deserialize, Serialize};

#[test]
fn an_event_survives_inside_each_kind_of_enum() {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    #[serde(tag = "job")]
    enum Tagged {
        Ship { event: Event },
    }
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    #[serde(untagged)]
    enum Untagged {
        Ship(Event),
    }

    let mut event = Event::sample();
    let fields = r#"{"z":[1,-2,0.25,null,true,{}],"a":{"é\"":"0.10000000000000000001"}}"#;
    event.data.fields = Json::parse(fields.as_bytes()).unwrap();
    let job = Tagged::Ship { event: event.clone() };
    assert_eq!(serde_json::from_str::<Tagged>(&serde_json::to_string(&job).unwrap()).unwrap(), job);
    let job = Untagged::Ship(event);
    assert_eq!(
        serde_json::from_str::<Untagged>(&serde_json::to_string(&job).unwrap()).unwrap(),
        job
    );

    let job = Tagged::Ship { event: Event::sample() };
    assert_eq!(serde_json::from_value::<Tagged>(serde_json::to_value(&job).unwrap()).unwrap(), job);
}

#[test]
fn an_event_has_an_ipn_only_where_its_fields_are_one() {
    let mut event = Event::sample();
    let ipn = event.ipn().unwrap();
    assert!(ipn.id == event.data.id && matches!(ipn.details, Details::Api(_)));

    event.data.platform = Platform::V2;
    assert_eq!(event.ipn(), None);
    event.data.platform = Platform::Legacy;
    for recovered_or_erased in [r#"{"status":100,"coin":"LTC","checkout":{"amount":1}}"#, "{}"] {
        event.data.fields = Json::parse(recovered_or_erased.as_bytes()).unwrap();
        assert_eq!(event.ipn(), None);
    }
}
