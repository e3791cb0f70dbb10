//! Which nodes are meant to be the voters of each group. The control group keeps this, and each group's
//! leader steers its own membership towards it. No I/O.

use yoredb_common::{ErrorCode, GroupId, Member, NodeId, Result, ShardId, Slot, stored_as};

/// More only slow a group down.
const MOST_MEMBERS: usize = 7;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Roster {
    /// In order.
    groups: Vec<Seats>,
    /// The nodes that have been removed, and may not enroll again.
    dismissed: Vec<NodeId>,
}
stored_as!(Roster { groups, dismissed });

/// The places in one group, and who has them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Seats {
    pub group: GroupId,
    /// How many it is founded with.
    pub count: u16,
    pub members: Vec<Member>,
    /// Those that are being removed. They go on until the group has agreed to do without them.
    pub leaving: Vec<Member>,
    /// Those whose seats were taken by others at their addresses.
    displaced: Vec<NodeId>,
    /// The members at the moment when the last seat was first taken. Empty until then.
    pub founders: Vec<Member>,
}
stored_as!(Seats { group, count, members, leaving, displaced, founders });

impl Seats {
    fn vacant(group: GroupId, count: u16) -> Self {
        Self {
            group,
            count,
            members: Vec::new(),
            leaving: Vec::new(),
            displaced: Vec::new(),
            founders: Vec::new(),
        }
    }

    pub fn everyone(&self) -> Vec<Member> {
        [&self.members[..], &self.leaving].concat()
    }
}

impl Roster {
    /// A cluster whose shards have no replicas yet.
    pub fn new(coordinators: Vec<Member>, shards: &[ShardId], replicas: u16) -> Self {
        let vacant = Seats::vacant(GroupId::Control, coordinators.len() as u16);
        let control = Seats { members: coordinators.clone(), founders: coordinators, ..vacant };
        let shards = shards.iter().map(|id| Seats::vacant(GroupId::Shard(*id), replicas));
        Self { groups: [control].into_iter().chain(shards).collect(), dismissed: Vec::new() }
    }

    /// Tells one set of nodes from another, whose ids are random.
    pub fn digest(nodes: impl IntoIterator<Item = NodeId>) -> u64 {
        nodes.into_iter().fold(0, |sum, node| sum.wrapping_add(node.0))
    }

    pub fn shards(&self) -> Vec<ShardId> {
        self.groups.iter().filter_map(|seats| seats.group.shard()).collect()
    }

    pub fn groups(&self) -> &[Seats] {
        &self.groups
    }

    pub fn seats(&self, group: GroupId) -> Option<&Seats> {
        self.groups.iter().find(|seats| seats.group == group)
    }

    pub fn lists(&self, group: GroupId, member: &Member) -> bool {
        self.seats(group)
            .is_some_and(|seats| seats.members.contains(member) || seats.leaving.contains(member))
    }

    /// The nodes that should vote in `group`, once it has been founded.
    pub fn voters(&self, group: GroupId) -> Option<Vec<NodeId>> {
        let seats = self.seats(group).filter(|seats| !seats.founders.is_empty())?;
        Some(seats.members.iter().map(|member| member.node).collect())
    }

    /// Gives `member` its own seat back, or the seat of the node that was at its address, or a new one. The first
    /// replica of a shard that is not there adds it.
    pub fn enroll(&mut self, group: GroupId, member: Member) -> Result<()> {
        if self.dismissed.contains(&member.node) {
            return Err(ErrorCode::ArgumentError.because(format!(
                "this replica of {group} has been removed from the cluster. Its data directory is of no more use; \
                 a node that starts with an empty one joins as a new member."
            )));
        }
        let seats = self.seats_or_new(group)?;
        if let Some(leaving) = seats.leaving.iter_mut().find(|seated| seated.node == member.node) {
            *leaving = member;
            return Ok(());
        }
        let own = seats.members.iter().position(|seated| seated.node == member.node);
        match own.or_else(|| seats.members.iter().position(|seated| seated.address == member.address)) {
            Some(seat) => {
                let earlier = std::mem::replace(&mut seats.members[seat], member);
                seats.displaced.extend(own.is_none().then_some(earlier.node));
            }
            None if seats.members.len() < MOST_MEMBERS.max(seats.count.into()) => seats.members.push(member),
            None => {
                let addresses: Vec<&str> = seats.members.iter().map(|seated| &*seated.address).collect();
                return Err(ErrorCode::ArgumentError.because(format!(
                    "group {group} has as many replicas as it can have: {}. Remove one first.",
                    addresses.join(", ")
                )));
            }
        }
        if seats.founders.is_empty() && seats.members.len() == usize::from(seats.count) {
            seats.founders = seats.members.clone();
        }
        Ok(())
    }

    /// Begins to remove `node`, provided that the group's other members are still those in `staying`.
    pub fn unseat(&mut self, group: GroupId, node: NodeId, staying: &[Member]) -> Result<()> {
        let Some(seats) = self.groups.iter_mut().find(|seats| seats.group == group) else { return Ok(()) };
        let (leaving, others): (Vec<_>, Vec<_>) =
            seats.members.iter().cloned().partition(|it| it.node == node);
        if !leaving.is_empty() && others != staying {
            return Err(
                ErrorCode::Conflict.because(format!("the members of {group} have just changed; try again"))
            );
        }
        seats.members = others;
        seats.leaving.extend(leaving);
        Ok(())
    }

    /// Completes that, once the group's voters have this `digest`.
    pub fn dismiss(&mut self, group: GroupId, digest: u64) {
        let is_agreed = |seats: &Seats| Self::digest(seats.members.iter().map(|it| it.node)) == digest;
        if let Some(seats) = self.groups.iter_mut().find(|seats| seats.group == group && is_agreed(seats)) {
            self.dismissed.extend(seats.leaving.drain(..).map(|member| member.node));
        }
    }

    /// Removes a shard with all its replicas. Its number is free for a new one.
    pub fn disband(&mut self, shard: ShardId) {
        for seats in self.groups.extract_if(.., |seats| seats.group == GroupId::Shard(shard)) {
            self.dismissed.extend(seats.everyone().iter().map(|member| member.node).chain(seats.displaced));
        }
    }

    fn seats_or_new(&mut self, group: GroupId) -> Result<&mut Seats> {
        let place = match self.groups.binary_search_by_key(&group, |seats| seats.group) {
            Ok(place) => return Ok(&mut self.groups[place]),
            Err(place) => place,
        };
        let next = self.groups.last().map_or(0, |last| last.group.number()).min(Slot::COUNT as u32 - 1);
        match self.groups.get(1).filter(|_| group.number() <= next + 1) {
            Some(Seats { count, .. }) => self.groups.insert(place, Seats::vacant(group, *count)),
            None => {
                return Err(ErrorCode::Unavailable.because(format!(
                    "shards count from 0 and are added in order, so {group} waits for shard {next}"
                )));
            }
        }
        Ok(&mut self.groups[place])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SHARD: GroupId = GroupId::Shard(ShardId(0));

    fn member(node: u64, address: &str) -> Member {
        Member { node: NodeId(node), address: address.to_owned() }
    }

    #[test]
    fn the_founders_are_fixed_once_and_a_newcomer_only_takes_over_a_seat() {
        let mut roster = Roster::new(vec![member(9, "c")], &[ShardId(0)], 2);
        roster.enroll(SHARD, member(1, "a")).unwrap();
        roster.enroll(SHARD, member(2, "a")).unwrap();
        assert_eq!(roster.voters(SHARD), None);
        roster.enroll(SHARD, member(3, "b")).unwrap();

        roster.enroll(SHARD, member(4, "b")).unwrap();
        roster.enroll(SHARD, member(2, "moved")).unwrap();
        let seats = roster.seats(SHARD).unwrap();
        assert_eq!(seats.founders, [member(2, "a"), member(3, "b")]);
        assert_eq!(seats.members, [member(2, "moved"), member(4, "b")]);

        let before = roster.clone();
        let later = |shard| GroupId::Shard(ShardId(shard));
        assert!(roster.enroll(later(2), member(5, "c")).unwrap_err().message().contains("waits for shard 1"));
        assert_eq!(roster, before);
        roster.enroll(later(1), member(5, "c")).unwrap();
        assert_eq!(roster.seats(later(1)).map(|seats| (seats.count, seats.members.len())), Some((2, 1)));
    }

    #[test]
    fn a_member_goes_on_until_its_group_has_agreed_and_then_stays_out() {
        let mut roster = Roster::new(vec![member(9, "c")], &[ShardId(0), ShardId(1)], 1);
        (1..=7).for_each(|node| roster.enroll(SHARD, member(node, &node.to_string())).unwrap());
        assert!(roster.enroll(SHARD, member(8, "8")).unwrap_err().message().contains("6, 7. Remove one"));

        let staying = roster.seats(SHARD).unwrap().members[1..].to_vec();
        assert_eq!(roster.unseat(SHARD, NodeId(1), &staying[1..]).unwrap_err().code(), ErrorCode::Conflict);
        roster.unseat(SHARD, NodeId(1), &staying).unwrap();
        roster.dismiss(SHARD, Roster::digest((1..=7).map(NodeId)));
        roster.enroll(SHARD, member(1, "1")).unwrap();
        assert_eq!(roster.voters(SHARD), Some((2..=7).map(NodeId).collect()));
        roster.dismiss(SHARD, Roster::digest((2..=7).map(NodeId)));
        assert!(roster.enroll(SHARD, member(1, "1")).unwrap_err().message().contains("has been removed"));

        roster.enroll(SHARD, member(11, "2")).unwrap();
        roster.disband(ShardId(0));
        assert!(roster.enroll(SHARD, member(2, "2")).is_err() && roster.shards() == [ShardId(1)]);
        roster.enroll(SHARD, member(10, "2")).unwrap();
        assert_eq!(roster.voters(SHARD), Some(vec![NodeId(10)]));
    }
}
