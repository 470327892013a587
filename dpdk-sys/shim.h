/* DPDK's inline functions and macros, as symbols that Rust can link to. */
#include <stdbool.h>

#include <rte_dev.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_eth_ring.h>
#include <rte_ethdev.h>
#include <rte_log.h>
#include <rte_mbuf.h>
#include <rte_ring.h>
#include <rte_timer.h>
#include <rte_version.h>

static const uint64_t SHIM_RSS_FLOW = RTE_ETH_RSS_IP | RTE_ETH_RSS_TCP | RTE_ETH_RSS_UDP;
#ifdef RTE_ETH_RSS_IPV6_FLOW_LABEL
static const uint64_t SHIM_RSS_LABEL = RTE_ETH_RSS_IPV6_FLOW_LABEL;
#else
static const uint64_t SHIM_RSS_LABEL = 0;
#endif
static const bool SHIM_BOND_SAYS_MEMBER = RTE_VERSION >= RTE_VERSION_NUM(23, 11, 0, 0);

int shim_errno(void);
void shim_log_to(void (*sink)(const char *text, size_t len, bool is_warning));
void shim_alarms_to(void (*sink)(uint16_t port, bool is_removed));
void shim_ask_for_alarms(const struct rte_eth_dev_info *info, struct rte_eth_conf *conf);
struct rte_mempool *shim_pool_of_pages(const char *name, unsigned count, unsigned cache, unsigned page);
bool shim_link_up(uint16_t port);
uint16_t shim_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count);
uint16_t shim_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count);
struct rte_mbuf *shim_mbuf_alloc(struct rte_mempool *pool);
void shim_mbuf_free(struct rte_mbuf *mbuf);
int shim_mbuf_linearize(struct rte_mbuf *mbuf);
int shim_ring_enqueue(struct rte_ring *ring, struct rte_mbuf *mbuf);
struct rte_mbuf *shim_ring_dequeue(struct rte_ring *ring);
