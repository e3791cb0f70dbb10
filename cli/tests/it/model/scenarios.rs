//! The tests: histories of several shapes, checked wherever their versions can be stored.

use rand::RngExt;
use rand::rngs::StdRng;
use serde_json::json;

use super::backfill::Log;
use super::deployment::Deployment;
use super::driver::Driver;
use super::graph::{Link, Properties, properties};
use super::pattern::Direction::{In, Out};
use super::pattern::Start;
use super::question::When;
use super::seed::seeds;
use super::survey::{cross, every_instant, lookup, sampled_times};
use super::vocabulary::{
    ACCOUNT_CITY, ACCOUNT_ID, KINDS, KNOWS_NOTE, PAID_NOTE, PERSON_CITY, PERSON_CODE, values,
};
use super::write::{Change, Target, Write};
use crate::cluster::testbed::Testbed;
use crate::database::{Database, NO_GC};
use crate::indexes::wait_until_indexes_cover_all_time;
use crate::tikv::fresh_place;

/// Holds next to nothing, so that reads go to the store.
const TINY_CACHE: &[&str] = &["--history-cache", "2KiB"];
/// Holds part of a history, so that reads meet hits, misses and evictions.
const SMALL_CACHE: &[&str] = &["--history-cache", "48KiB"];

/// A server, and the driver that writes its history.
struct Run {
    driver: Driver,
    database: Deployment,
}

impl Run {
    async fn start(rng: StdRng, shards: u32, flags: &[&[&str]]) -> Self {
        Self::on(Deployment::Alone(Database::start(shards, &flags.concat()).await), rng).await
    }

    async fn start_cluster(rng: StdRng, coordinator_flags: &[&str], shard_flags: &[&str]) -> Self {
        let mut bed = Testbed::prepare(coordinator_flags).await;
        bed.layout.add_shard_flags(shard_flags);
        bed.start_all().await.unwrap();
        Self::on(Deployment::Cluster(bed), rng).await
    }

    async fn on(database: Deployment, rng: StdRng) -> Self {
        let mut driver = Driver::new(database.client(), rng);
        driver.session.create_constraint(ACCOUNT_ID).await;
        driver.session.create_index(PERSON_CITY).await;
        driver.session.create_index(KNOWS_NOTE).await;
        Self { driver, database }
    }

    async fn restart(&mut self) {
        self.database.restart().await;
        self.driver.session.client = self.database.client();
    }

    async fn crash(&mut self) {
        self.database.crash().await;
        self.driver.session.client = self.database.client();
    }

    /// Migrates, and checks that versions have really gone from memory to the history tier.
    async fn migrate(&mut self) {
        let session = &mut self.driver.session;
        assert!(session.client.migrate().await.unwrap().migrated_versions > 0, "there was nothing to move");
        assert_eq!(session.unmigrated_versions().await, 0);
    }

    async fn compact(&mut self) {
        let session = &mut self.driver.session;
        session.client.compact().await.unwrap();
        assert_eq!(session.unmigrated_versions().await, 0);
        assert!(session.client.cluster().await.unwrap().history.bytes > 0);
    }

    /// Writes a history in which three more indexes come, go and come again. The first three cover all of it.
    async fn write_through_schema_changes(&mut self) {
        self.driver.write(12).await;
        self.add_late_indexes().await;
        self.driver.write(8).await;
        self.driver.session.drop_index(ACCOUNT_CITY).await;
        self.driver.session.drop_constraint(PERSON_CODE).await;
        self.driver.session.drop_constraint(PAID_NOTE).await;
        self.driver.write(6).await;
        self.add_late_indexes().await;
        self.driver.write(22).await;
        self.driver.cover_all_cases().await;
    }

    /// Puts duplicates in the constraints' past first.
    async fn add_late_indexes(&mut self) {
        let twins = [json!(2), json!(2.0)].map(|code| properties([(PERSON_CODE.property, code)]));
        self.driver.session.write(&Write::Create(vec![PERSON_CODE.label], twins.into())).await;
        self.driver.session.create_index(ACCOUNT_CITY).await;
        self.driver.session.create_constraint(PERSON_CODE).await;

        let vertices = self.driver.session.timeline.present().vertices();
        let (start, end) = (vertices[0].id, vertices[vertices.len() - 1].id);
        for note in [json!(1), json!(1.0)] {
            let link = Link { kind: PAID_NOTE.label.to_owned(), start, end };
            self.driver.session.write(&Write::Connect(link, properties([(PAID_NOTE.property, note)]))).await;
        }
        self.driver.session.create_constraint(PAID_NOTE).await;
    }

    /// Follows one history from memory into the tier, and through both kinds of restart.
    async fn follow_into_the_tier(&mut self) {
        self.write_through_schema_changes().await;
        wait_until_indexes_cover_all_time(&mut self.driver.session.client).await;
        self.driver.check("before migration").await;
        let session = &mut self.driver.session;
        assert_eq!(session.unmigrated_versions().await, session.timeline.ended_versions());

        self.migrate().await;
        self.driver.write(15).await;
        self.driver.check("with versions both in memory and in the tier").await;
        self.crash().await;
        self.driver.check("after kill -9").await;

        self.compact().await;
        self.restart().await;
        self.driver.check("after compaction and a restart").await;
        self.driver.assert_every_pattern_matched();
    }

    /// Checks a history while it grows and migrates, and after a crash in the midst of that.
    async fn race_migration(&mut self) {
        self.write_through_schema_changes().await;

        let before = self.database.migrated_versions().await;
        self.driver.race(60, self.database.client(), self.database.client()).await;
        assert!(self.database.migrated_versions().await > before, "nothing migrated during the checks");

        self.driver.write(3).await;
        self.add_known_townsman().await;
        self.crash().await;
        self.driver.check("after kill -9 amid migrations").await;
        self.driver.assert_every_pattern_matched();
    }

    /// A person with a city and an incoming edge, which a short history may lack.
    async fn add_known_townsman(&mut self) {
        let session = &mut self.driver.session;
        let (others, city) =
            (session.timeline.vertex_ids().to_vec(), [(PERSON_CITY.property, json!("Oslo"))]);
        session.write(&Write::Create(vec![PERSON_CITY.label], vec![properties(city)])).await;
        let end = *session.timeline.vertex_ids().iter().find(|id| !others.contains(id)).unwrap();
        let link = Link { kind: KINDS[0].to_owned(), start: end, end };
        session.write(&Write::Connect(link, Properties::new())).await;
    }

    /// Backfills through schema changes and a crash, and goes on with ordinary commits.
    async fn backfill_and_go_on(&mut self) {
        let mut log = Log::default();
        log.extend(&mut self.driver.session, &mut self.driver.rng, KINDS[0], 0..20).await;
        self.driver.session.client.migrate().await.unwrap();
        self.driver.session.drop_constraint(ACCOUNT_ID).await;
        self.driver.session.create_constraint(ACCOUNT_ID).await;
        log.extend(&mut self.driver.session, &mut self.driver.rng, KINDS[1], 20..40).await;
        self.crash().await;
        self.driver.check("while open to backfill").await;

        self.driver.session.create_index(ACCOUNT_CITY).await;
        log.extend(&mut self.driver.session, &mut self.driver.rng, KINDS[0], 40..60).await;
        self.migrate().await;
        self.driver.write(25).await;
        self.driver.check("after ordinary commits").await;
    }
}

#[tokio::test]
async fn one_shard_agrees_before_and_after_migration() {
    for seed in seeds() {
        Run::start(seed.rng(0), 1, &[NO_GC]).await.follow_into_the_tier().await;
    }
}

#[tokio::test]
async fn four_shards_agree_before_and_after_migration() {
    for seed in seeds() {
        let flags = [NO_GC, SMALL_CACHE, &["--anchor-interval", "3"]];
        Run::start(seed.rng(1), 4, &flags).await.follow_into_the_tier().await;
    }
}

async fn agrees_during_migration(stream: u8, shards: u32, flags: &[&str]) {
    for seed in seeds() {
        let mut run = Run::start(seed.rng(stream), shards, &[&["--gc-interval", "5ms"], flags]).await;
        run.race_migration().await;
    }
}

#[tokio::test]
async fn one_shard_agrees_during_migration() {
    agrees_during_migration(2, 1, &[SMALL_CACHE, &["--anchor-interval", "2"]].concat()).await;
}

#[tokio::test]
async fn three_shards_agree_during_migration() {
    agrees_during_migration(3, 3, &[]).await;
}

#[tokio::test]
async fn a_backfilled_past_agrees_and_goes_on() {
    for seed in seeds() {
        let mut run = Run::start(seed.rng(4), 3, &[NO_GC, TINY_CACHE]).await;
        run.backfill_and_go_on().await;
    }
}

#[tokio::test]
async fn tikv_agrees_before_and_after_migration() {
    for seed in seeds() {
        let (place, _server) = fresh_place();
        let flags = [NO_GC, &["--history", &place, "--anchor-interval", "3"]];
        Run::start(seed.rng(10), 3, &flags).await.follow_into_the_tier().await;
    }
}

#[tokio::test]
async fn tikv_agrees_during_migration() {
    for seed in seeds() {
        let (place, _server) = fresh_place();
        Run::start(seed.rng(11), 2, &[&["--history", &place, "--gc-interval", "5ms"]])
            .await
            .race_migration()
            .await;
    }
}

#[tokio::test]
async fn a_cluster_agrees_before_and_after_migration() {
    for seed in seeds() {
        Run::start_cluster(seed.rng(7), NO_GC, SMALL_CACHE).await.follow_into_the_tier().await;
    }
}

#[tokio::test]
async fn a_cluster_agrees_during_migration() {
    for seed in seeds() {
        let flags = ["--gc-interval", "50ms", "--anchor-interval", "3"];
        Run::start_cluster(seed.rng(8), &flags, &[]).await.race_migration().await;
    }
}

#[tokio::test]
async fn a_backfilled_cluster_agrees_and_goes_on() {
    for seed in seeds() {
        Run::start_cluster(seed.rng(9), NO_GC, TINY_CACHE).await.backfill_and_go_on().await;
    }
}

#[tokio::test]
async fn objects_with_thousands_of_versions_agree() {
    const VERSIONS: i64 = 2_100;
    for seed in seeds() {
        let mut run = Run::start(seed.rng(5), 2, &[NO_GC]).await;
        let (session, labels) = (&mut run.driver.session, vec![ACCOUNT_ID.label, PERSON_CITY.label]);
        session.write(&Write::Create(labels, [1, 2].map(|id| properties([("id", json!(id))])).into())).await;
        let (hot, cold) = (session.timeline.vertex_ids()[0], session.timeline.vertex_ids()[1]);
        let link = Link { kind: KINDS[0].to_owned(), start: hot, end: cold };
        session.write(&Write::Connect(link, Properties::new())).await;
        let edge = Target::of(session.timeline.present().edges()[0]);

        let mut next_migration = 1;
        for version in 1..=VERSIONS {
            let count = Change::Set("count", json!(version));
            let city = Change::Set("city", values("city")[(version / 7 % 4) as usize].clone());
            let changes = vec![(Target::Vertex(hot), vec![count.clone(), city]), (edge.clone(), vec![count])];
            run.driver.session.write(&Write::Update(changes)).await;
            if version == next_migration && version < VERSIONS {
                run.migrate().await;
                next_migration += run.driver.rng.random_range(1..500);
            }
        }
        assert_eq!(run.driver.session.timeline.ended_versions(), 2 * VERSIONS as u64);

        let patterns = [
            Start::Ids(vec![cold]).then([In.hop()]),
            Start::Ids(vec![hot]).then([Out.hop()]),
            lookup(PERSON_CITY).alone(),
        ];
        let questions = |Driver { session, rng, .. }: &mut Driver| {
            let mut questions = cross(&patterns[..1], &[every_instant(&session.timeline)]);
            questions.extend(cross(&patterns, &sampled_times(&session.timeline, rng)));
            questions
        };
        let asked = questions(&mut run.driver);
        run.driver.ask("across several migrations", &asked).await;

        run.driver.session.write(&Target::Vertex(hot).change([Change::DetachDelete])).await;
        run.compact().await;
        run.crash().await;
        let asked = questions(&mut run.driver);
        run.driver.ask("after deletion, compaction and kill -9", &asked).await;
        run.driver.assert_every_pattern_matched();
    }
}

#[tokio::test]
async fn scans_of_many_pages_agree() {
    /// Enough for more than one page on each shard.
    const VERTICES: usize = 2_600;
    for seed in seeds() {
        let mut run = Run::start(seed.rng(6), 2, &[NO_GC]).await;
        let Driver { session, rng, .. } = &mut run.driver;
        let mut create = |count: usize| {
            let rows = (0..count).map(|_| properties([("city", json!(rng.random_range(0..4)))]));
            Write::Create(vec![PERSON_CITY.label], rows.collect())
        };
        let city = |number: i64| Target::Having(PERSON_CITY, json!(number));
        session.write(&create(VERTICES)).await;
        session.write(&city(0).change([Change::Delete])).await;
        session.write(&city(1).change([Change::Set("city", json!(2))])).await;
        session.client.migrate().await.unwrap();

        let patterns = [
            Start::Any.alone(),
            Start::Label(PERSON_CITY.label).alone(),
            Start::Having(PERSON_CITY, vec![json!(0), json!(2)]).alone(),
        ];
        let mut draft = session.begin().await;
        let unlabel = city(3).change([Change::RemoveLabel(PERSON_CITY.label)]);
        for write in [create(VERTICES / 4), unlabel, city(0).change([Change::Delete])] {
            session.write_in(&mut draft, &write).await.unwrap();
        }
        for pattern in &patterns {
            session.read_in(&draft, pattern.clone()).await.unwrap();
        }
        session.commit(draft).await.unwrap();

        let questions = cross(&patterns, &[When::EachAsOf(session.timeline.commit_times()), When::All]);
        run.driver.ask("with versions both in memory and in the tier", &questions).await;
        run.compact().await;
        run.restart().await;
        run.driver.ask("after compaction and a restart", &questions[..2]).await;
        run.driver.assert_every_pattern_matched();
    }
}
