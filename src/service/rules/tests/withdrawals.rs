//! Where a withdrawal of this store stands.

use super::*;

fn own() -> OwnWithdrawal {
    OwnWithdrawal::new(&StoreName::of_store_made_at(second(0)), "w1", Terms::default(), second(0))
}

/// A report under the stand-in id.
fn reported(owner: Owner, code: i64) -> Report {
    let mut report = from_api(owner, of_kind(Kind::Withdrawal, at(code)));
    report.key.id = own().stand_in_id();
    report
}

fn request() -> Report {
    Report { own: Some(own().into()), ..reported(Owner::InDoubt, 0) }
}

#[test]
fn it_is_unknown_and_silent_until_a_report_ends_the_doubt() {
    let requested = play(&[request()], false).remove(0);
    assert_eq!((requested.action, requested.effect()), (None, Effect::Requested));
    let unknown = requested.next;
    assert_eq!(unknown.withdrawal_state(), WithdrawalState::Unknown);
    assert_eq!(unknown.concern(), Some(Concern::OutcomeUnknown));

    for (code, state, must_be_handled) in [
        (1, WithdrawalState::Pending, false),
        (2, WithdrawalState::Completed, true),
        (-1, WithdrawalState::Failed, true),
    ] {
        let steps =
            play(&[request(), reported(Owner::Ours, code), reported(Owner::Ours, code)], false);
        let Decision { next, action, .. } = &steps[1];
        assert_eq!(next.withdrawal_state(), state);
        assert_eq!(next.must_be_handled(action.unwrap()), must_be_handled);
        assert_eq!(steps[2].effect(), Effect::NothingNew);
    }
}

#[test]
fn one_that_may_be_ours_causes_no_event_and_needs_a_person() {
    let notified = Report { owner: Owner::InDoubt, ..of_kind(Kind::Withdrawal, at(2)) };
    let Decision { next, action, .. } = play(&[notified], false).remove(0);
    assert_eq!((action, next.concern()), (None, Some(Concern::WithdrawalInDoubt)));
    assert!(next.can_change() && next.can_be_closed());
}

#[test]
fn it_is_sought_only_while_it_may_have_gone_out_under_an_id_that_is_not_known() {
    let mut withdrawal = last(&[request()], false);
    assert!(withdrawal.is_sought());
    let named = Snapshot { key: at(0).key, ..withdrawal.clone() };
    assert!(!named.has_stand_in_id() && !named.is_sought());
    withdrawal.own.as_mut().unwrap().was_never_taken = true;
    assert!(withdrawal.has_stand_in_id() && !withdrawal.is_sought());

    let note = own().store.note("w1");
    assert!(own().could_have_cut_note(&note[..note.len() - 1]));
    for other in [own().store.note("w2"), "coin".into()] {
        assert!(!own().could_have_cut_note(&other));
    }
}

#[test]
fn its_twin_brings_its_status_and_any_contradiction() {
    let absorbed = |ours, twins: &[i64]| {
        let mut withdrawal = last(&[request(), reported(Owner::Ours, ours)], false);
        let twin: Vec<_> = twins.iter().map(|&code| reported(Owner::Ours, code)).collect();
        withdrawal.absorb(&last(&twin, false));
        (withdrawal.facts.status.stage.unwrap(), withdrawal.oddities.is_contradicted)
    };
    assert_eq!(absorbed(1, &[2]), (Stage::Paid, false));
    assert_eq!(absorbed(-1, &[2]), (Stage::Paid, true));
    assert_eq!(absorbed(1, &[-1, 2]), (Stage::Paid, true));
}

#[test]
fn its_events_keep_their_ids_when_its_own_id_becomes_known() {
    let before = last(&[request()], false);
    let mut after = before.clone();
    after.key.id = "CW1".into();
    let mut other = before.clone();
    other.own.as_mut().unwrap().reference = "w2".into();
    let [before, after, other] =
        [before, after, other].map(|it| it.event_id(Action::Failed, second(0)));
    assert!(before == after && before != other);
}
