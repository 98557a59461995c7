// A flow crosses one bottleneck in ns-3, beside Poisson packets from a neighbour that join it at the router:
//
//   sender ---- router ==== receiver
//
// Writes sender.pcap and receiver.pcap, which hold that flow alone, and prints the rate of each kind of traffic in
// bit/s of IP: what arrived of the flow, then what was offered beside it. record-ns3.sh builds and runs this.
#include "ns3/applications-module.h"
#include "ns3/core-module.h"
#include "ns3/internet-module.h"
#include "ns3/lte-module.h"
#include "ns3/mobility-module.h"
#include "ns3/point-to-point-module.h"
#include "ns3/traffic-control-module.h"
#include "ns3/wifi-module.h"
using namespace ns3;

constexpr double BITS = 1500 * 8;
constexpr double START_S = 2;  // by then a radio has joined its cell
constexpr uint16_t FLOW_PORT = 5001, CROSS_PORT = 9;
const Ipv4Address SENDER("10.77.1.1");

// Each of these joins the router to the receiver, and returns the receiver's address.
Ipv4Address Wire(NodeContainer ends, const std::string& queue) {
  PointToPointHelper wire;
  wire.SetDeviceAttribute("DataRate", StringValue("10Mbps"));
  wire.SetChannelAttribute("Delay", StringValue("5ms"));
  wire.SetQueue("ns3::DropTailQueue", "MaxSize", StringValue("1p"));  // so that packets wait in the discipline
  auto devices = wire.Install(ends);
  TrafficControlHelper control;
  if (queue == "red")
    control.SetRootQueueDisc("ns3::RedQueueDisc", "MaxSize", StringValue("100p"), "MinTh", DoubleValue(15), "MaxTh",
                             DoubleValue(45), "MeanPktSize", UintegerValue(1500), "LinkBandwidth",
                             StringValue("10Mbps"));
  else
    control.SetRootQueueDisc(std::map<std::string, std::string>{
        {"codel", "ns3::CoDelQueueDisc"}, {"fq-codel", "ns3::FqCoDelQueueDisc"}}.at(queue));
  control.Install(devices.Get(0));
  return Ipv4AddressHelper("10.77.2.0", "255.255.255.0").Assign(devices).GetAddress(1);
}

// 802.11n at 19.5 Mb/s, which aggregates packets, or 802.11g at 18 Mb/s. The router is the access point.
Ipv4Address Wifi(NodeContainer ends, bool n) {
  YansWifiPhyHelper radio;
  radio.SetChannel(YansWifiChannelHelper::Default().Create());
  WifiHelper wifi;
  wifi.SetStandard(n ? WIFI_STANDARD_80211n : WIFI_STANDARD_80211g);
  StringValue mode(n ? "HtMcs2" : "ErpOfdmRate18Mbps");
  wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode", mode);
  NetDeviceContainer devices;
  for (int end : {0, 1}) {
    WifiMacHelper mac;
    mac.SetType(end ? "ns3::StaWifiMac" : "ns3::ApWifiMac", "Ssid", SsidValue(Ssid("lab")));
    devices.Add(wifi.Install(radio, mac, ends.Get(end)));
  }
  auto address = Ipv4AddressHelper("10.77.2.0", "255.255.255.0").Assign(devices).GetAddress(1);
  TrafficControlHelper().Uninstall(devices);  // ns-3 would put fq_codel in front of the radio
  return address;
}

// The downlink of a 3 MHz cell. The router is its gateway.
Ipv4Address Lte(NodeContainer ends, Ptr<LteHelper> lte, Ptr<EpcHelper> core) {
  NodeContainer mast(1);
  MobilityHelper().Install(mast);
  lte->SetEnbDeviceAttribute("DlBandwidth", UintegerValue(15));
  auto cell = lte->InstallEnbDevice(mast), phone = lte->InstallUeDevice(ends.Get(1));
  auto address = core->AssignUeIpv4Address(phone).GetAddress(0);
  lte->Attach(phone, cell.Get(0));
  return address;
}

void RouteAll(Ptr<Node> host, Ipv4Address gateway) {
  Ipv4StaticRoutingHelper().GetStaticRouting(host->GetObject<Ipv4>())->SetDefaultRoute(gateway, 1);
}

void Capture(Ptr<Node> host, const std::string& name, uint32_t snap) {
  auto file = PcapHelper().CreateFile(name, std::ios::out, PcapHelper::DLT_RAW, snap);
  Callback<void, Ptr<const Packet>, Ptr<Ipv4>, uint32_t> write([file](Ptr<const Packet> packet, Ptr<Ipv4>, uint32_t) {
    Ipv4Header header;
    packet->PeekHeader(header);
    if (header.GetSource() == SENDER || header.GetDestination() == SENDER) file->Write(Simulator::Now(), packet);
  });
  for (auto event : {"Tx", "Rx"}) host->GetObject<Ipv4>()->TraceConnectWithoutContext(event, write);
}

Ptr<Socket> UdpTo(Ptr<Node> from, Ipv4Address to, uint16_t port) {
  auto socket = Socket::CreateSocket(from, UdpSocketFactory::GetTypeId());
  socket->Connect(InetSocketAddress(to, port));
  return socket;
}

// Schedules even probes with the stamp of ns-3's UdpClient.
void Stream(Ptr<Socket> socket, double from_s, double for_s, double bps) {
  static uint32_t number = 0;
  for (double at_s = 0; at_s < for_s; at_s += BITS / bps)
    Simulator::Schedule(Seconds(from_s + at_s), [socket] {
      SeqTsHeader stamp;
      stamp.SetSeq(number++);
      auto packet = Create<Packet>(1472 - stamp.GetSerializedSize());
      packet->AddHeader(stamp);
      socket->Send(packet);
    });
}

int main(int argc, char** argv) {
  std::string link = "codel", flow = "steps";
  double cross = 0, top = 12;
  CommandLine options;
  options.AddValue("link", "codel, red, fq-codel, wifi-g, wifi-n or lte", link);
  options.AddValue("flow", "tcp (CUBIC), or UDP: steps at ten rates, shorter trains at those rates, or a flood", flow);
  options.AddValue("cross", "the other traffic, in Mb/s", cross);
  options.AddValue("top", "the highest rate of UDP, in Mb/s", top);
  options.Parse(argc, argv);
  Config::SetDefault("ns3::TcpL4Protocol::SocketType", StringValue("ns3::TcpCubic"));
  Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(1448));
  for (auto buffer : {"ns3::TcpSocket::SndBufSize", "ns3::TcpSocket::RcvBufSize"})
    Config::SetDefault(buffer, UintegerValue(2'000'000));
  Config::SetDefault("ns3::LteRlcUm::MaxTxBufferSize", UintegerValue(200'000));
  Config::SetDefault("ns3::WifiMacQueue::MaxSize", StringValue("130p"));

  auto sender = CreateObject<Node>(), receiver = CreateObject<Node>();
  InternetStackHelper internet;
  internet.Install(NodeContainer(sender, receiver));
  Ptr<Node> router;
  Ptr<LteHelper> lte;
  Ptr<EpcHelper> core;
  if (link == "lte") {
    lte = CreateObject<LteHelper>();
    core = CreateObject<PointToPointEpcHelper>();
    lte->SetEpcHelper(core);
    router = core->GetPgwNode();
  } else {
    router = CreateObject<Node>();
    internet.Install(router);
  }
  NodeContainer ends(router, receiver);
  MobilityHelper().Install(ends);
  receiver->GetObject<MobilityModel>()->SetPosition({5, 0, 0});
  bool wifi = link == "wifi-g" || link == "wifi-n";
  auto address = lte ? Lte(ends, lte, core) : wifi ? Wifi(ends, link == "wifi-n") : Wire(ends, link);
  RouteAll(receiver, lte ? core->GetUeDefaultGatewayAddress() : "10.77.2.1");

  PointToPointHelper access;
  access.SetDeviceAttribute("DataRate", StringValue("1Gbps"));
  access.SetChannelAttribute("Delay", StringValue("5ms"));
  Ipv4AddressHelper near("10.77.1.0", "255.255.255.0");
  near.Assign(access.Install(sender, router));
  RouteAll(sender, "10.77.1.2");
  // A cell's gateway tunnels only what it forwards, so the other traffic has a host of its own.
  auto neighbour = CreateObject<Node>();
  internet.Install(neighbour);
  near.SetBase("10.77.3.0", "255.255.255.0");
  near.Assign(access.Install(neighbour, router));
  RouteAll(neighbour, "10.77.3.2");

  auto sink = [&](std::string protocol, uint16_t port) {
    PacketSinkHelper helper(protocol, InetSocketAddress(Ipv4Address::GetAny(), port));
    return DynamicCast<PacketSink>(helper.Install(receiver).Get(0));
  };
  sink("ns3::UdpSocketFactory", CROSS_PORT);
  auto arrived = sink(flow == "tcp" ? "ns3::TcpSocketFactory" : "ns3::UdpSocketFactory", FLOW_PORT);
  double end_s = START_S + (flow == "tcp" ? 5 : 10);
  if (flow == "tcp") {
    BulkSendHelper transfer("ns3::TcpSocketFactory", InetSocketAddress(address, FLOW_PORT));
    transfer.Install(sender).Start(Seconds(START_S));
  } else {
    auto socket = UdpTo(sender, address, FLOW_PORT);
    if (flow == "flood")
      Stream(socket, START_S - 1, end_s, top * 1e6);
    else if (flow == "trains")
      for (int k = 0; k < 20; k++) Stream(socket, START_S + k * 0.5, 0.15, top * 1e5 * (k % 10 + 1));
    else
      for (int k = 0; k < 10; k++) Stream(socket, START_S + k, 0.7, top * 1e5 * (k + 1));
  }

  auto beside = UdpTo(neighbour, address, CROSS_PORT);
  auto draw = CreateObject<ExponentialRandomVariable>();
  draw->SetStream(1);
  int offered = 0;
  for (double at_s = 1; cross > 0 && at_s < end_s; at_s += draw->GetValue(BITS / (cross * 1e6), 0)) {
    Simulator::Schedule(Seconds(at_s), [beside] { beside->Send(Create<Packet>(1472)); });
    offered += at_s >= START_S;
  }

  uint32_t snap = flow == "tcp" ? 80 : 40;  // up to the last SACK block, or to the stamp's end
  Capture(sender, "sender.pcap", snap);
  Capture(receiver, "receiver.pcap", snap);
  uint64_t early_bytes = 0;
  Simulator::Schedule(Seconds(START_S), [&] { early_bytes = arrived->GetTotalRx(); });
  Simulator::Stop(Seconds(end_s));
  Simulator::Run();
  double packets = (arrived->GetTotalRx() - early_bytes) / (flow == "tcp" ? 1448.0 : 1472.0);
  std::printf("%.0f %.0f\n", packets * BITS / (end_s - START_S), offered * BITS / (end_s - START_S));
  Simulator::Destroy();
}
